/* Trees of landmarks that share every node which they have in common.
 *
 * Each is a crit-bit tree, so its depth needs no balancing. A particle has two over the same leaves: one by
 * id, and one by the Z-order of where a landmark was first seen, which puts neighbours on one branch. Keys
 * never change. Instead each branch keeps a box round all that could be mistaken for its landmarks.
 */
#ifndef PILOC_FOREST_H
#define PILOC_FOREST_H

#include <math.h>
#include <stdint.h>

#define NO_ID UINT64_MAX
#define DEEPEST 64
enum { BY_PLACE, BY_ID };

/* A branch's index, a leaf's index negated, or 0 for nothing. */
typedef int32_t Node;

/* These mirror forest.py. In a spare node, `holders` is the next spare one. */
typedef struct {
    uint64_t key[2];
    double x, y, xx, xy, yy;
    float odds; /* the log-odds that it exists */
    int32_t holders;
} Leaf;

typedef struct {
    float west, south, east, north;
} Box;

typedef struct {
    Box box;
    Node child[2];
    int32_t bit, holders;
} Branch;

typedef struct {
    int32_t size, touched, spare, used, wanted;
} Pool;

typedef struct {
    Leaf *leaves;
    Branch *branches;
    Node *scratch; /* as long as `leaves` */
    Pool leaf_pool, branch_pool;
    double sigmas; /* how far a box reaches beyond a landmark */
} Forest;

typedef struct {
    Node root[2];
    int32_t count;
    uint32_t born;
} Tree;

/* A walk over the landmarks whose boxes meet `box`. The tree must not change during it. */
typedef struct {
    Box box;
    int depth;
    Node stack[DEEPEST + 2];
} Search;

static inline Leaf *leaf_at(const Forest *forest, Node node) { return forest->leaves - node; }

static inline Box box_round(double x, double y, double wide, double high)
{
    wide += 2e-7 * fabs(x), high += 2e-7 * fabs(y); /* more than a float rounds away */
    return (Box){(float)(x - wide), (float)(y - high), (float)(x + wide), (float)(y + high)};
}

static inline Box box_of(const Forest *forest, Node node)
{
    if (node > 0) return forest->branches[node].box;
    const Leaf *leaf = leaf_at(forest, node);
    return box_round(leaf->x, leaf->y, forest->sigmas * sqrt(leaf->xx), forest->sigmas * sqrt(leaf->yy));
}

static inline void start_search(Search *search, const Tree *tree, Box box)
{
    search->box = box, search->stack[0] = tree->root[BY_PLACE], search->depth = tree->root[BY_PLACE] != 0;
}

static inline Node next_found(const Forest *forest, Search *search)
{
    const Box in = search->box;
    while (search->depth) {
        const Node node = search->stack[--search->depth];
        const Box box = box_of(forest, node);
        if (box.west > in.east || box.east < in.west || box.south > in.north || box.north < in.south) continue;
        if (node < 0) return node;
        search->stack[search->depth++] = forest->branches[node].child[1];
        search->stack[search->depth++] = forest->branches[node].child[0];
    }
    return 0;
}

/* Whether this many landmarks can be added, changed or dropped. Nothing below checks again. */
static inline int has_room(Forest *forest, double writes)
{
    Pool *leaves = &forest->leaf_pool, *branches = &forest->branch_pool;
    leaves->wanted = (int32_t)fmin(leaves->used + writes, INT32_MAX);
    branches->wanted = (int32_t)fmin(branches->used + writes * 2 * (DEEPEST + 1), INT32_MAX);
    return leaves->wanted < leaves->size && branches->wanted < branches->size;
}

Node landmark_by_id(const Forest *forest, const Tree *tree, uint64_t id);
void add_landmark(Forest *forest, Tree *tree, Leaf landmark);
void change_landmark(Forest *forest, Tree *tree, Leaf landmark);
void drop_landmark(Forest *forest, Tree *tree, Leaf landmark);

#endif
