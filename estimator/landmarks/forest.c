/* Writing to shared trees: a write copies those branches above its leaf that another tree holds too. */
#include "estimator/landmarks/forest.h"

static int32_t *holders_of(Forest *forest, Node node)
{
    return node > 0 ? &forest->branches[node].holders : &leaf_at(forest, node)->holders;
}

static Node hold(Forest *forest, Node node)
{
    if (node) ++*holders_of(forest, node);
    return node;
}

static void release(Forest *forest, Node node)
{
    if (!node || --*holders_of(forest, node)) return;
    if (node > 0)
        for (int side = 0; side < 2; side++) release(forest, forest->branches[node].child[side]);
    Pool *pool = node > 0 ? &forest->branch_pool : &forest->leaf_pool;
    *holders_of(forest, node) = pool->spare, pool->spare = node, pool->used--;
}

/* A branch if `sign` is 1, and a leaf if it is -1. */
static Node fresh_node(Forest *forest, int sign)
{
    Pool *pool = sign > 0 ? &forest->branch_pool : &forest->leaf_pool;
    const Node node = pool->spare;
    pool->used++;
    if (!node) return sign * ++pool->touched;
    pool->spare = *holders_of(forest, node);
    return node;
}

/* This branch, or a copy of it, for the caller alone. */
static Node own(Forest *forest, Node node)
{
    Branch *shared = forest->branches + node;
    if (shared->holders == 1) return node;
    const Node copy = fresh_node(forest, 1);
    forest->branches[copy] = *shared, forest->branches[copy].holders = 1, shared->holders--;
    hold(forest, shared->child[0]), hold(forest, shared->child[1]);
    return copy;
}

static void fit_box(const Forest *forest, Branch *branch)
{
    const Box a = box_of(forest, branch->child[0]), b = box_of(forest, branch->child[1]);
    branch->box = (Box){a.west < b.west ? a.west : b.west, a.south < b.south ? a.south : b.south,
                        a.east > b.east ? a.east : b.east, a.north > b.north ? a.north : b.north};
}

/* The leaf whose key starts most like this one. */
static Node likest(const Forest *forest, Node node, uint64_t key)
{
    while (node > 0) node = forest->branches[node].child[key >> forest->branches[node].bit & 1];
    return node;
}

/* Puts `leaf` below `node`, whose hold passes to the result. It forks at `bit`, or replaces if that is -1. */
static Node graft(Forest *forest, Node node, Node leaf, uint64_t key, int32_t bit)
{
    if (node > 0 && forest->branches[node].bit > bit) {
        node = own(forest, node);
        Node *child = forest->branches[node].child + (key >> forest->branches[node].bit & 1);
        *child = graft(forest, *child, leaf, key, bit);
    } else if (bit < 0) {
        release(forest, node);
        return hold(forest, leaf);
    } else {
        Branch fork = {.child = {node, node}, .bit = bit, .holders = 1};
        fork.child[key >> bit & 1] = hold(forest, leaf);
        node = fresh_node(forest, 1);
        forest->branches[node] = fork;
    }
    fit_box(forest, forest->branches + node);
    return node;
}

/* What is left of `node` without the leaf that has this key. */
static Node prune(Forest *forest, Node node, uint64_t key)
{
    if (node <= 0) {
        release(forest, node);
        return 0;
    }
    node = own(forest, node);
    Branch *branch = forest->branches + node;
    const int side = key >> branch->bit & 1;
    branch->child[side] = prune(forest, branch->child[side], key);
    if (branch->child[side]) {
        fit_box(forest, branch);
        return node;
    }
    const Node sibling = hold(forest, branch->child[!side]);
    release(forest, node);
    return sibling;
}

/* The square metre's column and row, bit by bit in turn. They repeat every 65 km, which costs only speed. */
static uint64_t z_order(double x, double y)
{
    if (!(fabs(x) < 1e15 && fabs(y) < 1e15)) return 0;
    const uint64_t column = (uint64_t)(int64_t)floor(x), row = (uint64_t)(int64_t)floor(y);
    uint64_t order = 0;
    for (int bit = 0; bit < 16; bit++) order |= (column >> bit & 1) << 2 * bit | (row >> bit & 1) << (2 * bit + 1);
    return order;
}

Node landmark_by_id(const Forest *forest, const Tree *tree, uint64_t id)
{
    const Node node = likest(forest, tree->root[BY_ID], id);
    return node && leaf_at(forest, node)->key[BY_ID] == id ? node : 0;
}

void change_landmark(Forest *forest, Tree *tree, Leaf landmark)
{
    const Node leaf = fresh_node(forest, -1);
    landmark.holders = 0, *leaf_at(forest, leaf) = landmark;
    for (int by = BY_PLACE; by <= (landmark.key[BY_ID] == NO_ID ? BY_PLACE : BY_ID); by++) {
        const uint64_t key = landmark.key[by];
        const Node like = likest(forest, tree->root[by], key);
        int32_t bit = -1;
        for (uint64_t rest = like ? leaf_at(forest, like)->key[by] ^ key : 0; rest; rest >>= 1) bit++;
        tree->root[by] = graft(forest, tree->root[by], leaf, key, bit);
        tree->count += by == BY_PLACE && (!like || bit >= 0);
    }
}

/* Does nothing if the id is taken. */
void add_landmark(Forest *forest, Tree *tree, Leaf landmark)
{
    if (landmark_by_id(forest, tree, landmark.key[BY_ID])) return;
    landmark.key[BY_PLACE] = z_order(landmark.x, landmark.y) << 32 | tree->born++;
    change_landmark(forest, tree, landmark);
}

void drop_landmark(Forest *forest, Tree *tree, Leaf landmark)
{
    for (int by = BY_PLACE; by <= (landmark.key[BY_ID] == NO_ID ? BY_PLACE : BY_ID); by++)
        tree->root[by] = prune(forest, tree->root[by], landmark.key[by]);
    tree->count--;
}

/* Adds landmarks while there is room, and returns how many. */
int32_t plant_landmarks(Forest *forest, Tree *tree, const Leaf *landmarks, int32_t count)
{
    int32_t done = 0;
    while (done < count && has_room(forest, 1)) add_landmark(forest, tree, landmarks[done++]);
    return done;
}

/* `heirs` are plain copies of some of `trees`, and take their place. */
void inherit_trees(Forest *forest, const Tree *trees, const Tree *heirs, int32_t count)
{
    for (int32_t i = 0; i < count; i++) hold(forest, heirs[i].root[BY_PLACE]), hold(forest, heirs[i].root[BY_ID]);
    for (int32_t i = 0; i < count; i++) release(forest, trees[i].root[BY_PLACE]), release(forest, trees[i].root[BY_ID]);
}

/* `out` has room for the tree's count. */
void list_landmarks(const Forest *forest, const Tree *tree, Leaf *out)
{
    Search search;
    start_search(&search, tree, (Box){-INFINITY, -INFINITY, INFINITY, INFINITY});
    for (Node node; (node = next_found(forest, &search));) *out++ = *leaf_at(forest, node);
}
