"""Serves the files of page/ (`/` is index.html), and relays the WebSocket at `/ws` to the service.

The WebSocket carries the messages and commands of docs/protocol.md as JSON text. Binary values (`cells`,
`angles`, `ranges`, `poses`, a download) are base64, and NaN and infinity are null. Beside those:

→ {"type": "auth", "token": TEXT or null}    must come first; the page's address ends in `#token=TEXT`
← {"type": "welcome", "right": "view" or "control", "kidnap": BOOL}
← {"type": "service", "up": BOOL, "error": TEXT}    next, and whenever the service goes or comes back
← {"type": "tick", "stamp": NUMBER}    five times a second
→ {"type": "drive", "v": V, "omega": W, "stamp": the last tick's}    refused if that is over 0.6 s old
← {"type": "error", "error": TEXT}    before a close: 4401 wants another token, 1013 is full, 1008 a limit

Every topic is subscribed to already. Poses, scans and particles are thinned. There is no inline script
or style, by the content security policy, and blob: and data: are for images only.
"""
