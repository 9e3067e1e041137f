// The protocol's binary values, which reach the page as base64.

export function bytes(text) {
  const characters = atob(text), values = new Uint8Array(characters.length);
  for (let i = 0; i < values.length; i++) values[i] = characters.charCodeAt(i);
  return values;
}

export const floats = (text) => new Float32Array(bytes(text).buffer);

export async function cells(text) {
  const stream = new Response(bytes(text)).body.pipeThrough(new DecompressionStream("deflate"));
  return new Int8Array(await new Response(stream).arrayBuffer());
}

export function base64(values) {
  let characters = "";
  for (let i = 0; i < values.length; i += 4096) characters += String.fromCharCode(...values.subarray(i, i + 4096));
  return btoa(characters);
}
