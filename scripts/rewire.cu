// The GPU's speed baseline: the loop of rewire.c on trees, as a plain CUDA kernel with one thread
// for each chain. Its state is in global memory. gpu_check.py defines NODES, CHAINS and MOVES.

__device__ unsigned long long splitmix64(unsigned long long& state) {
    unsigned long long z = (state += 0x9e3779b97f4a7c15);
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
    z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
    return z ^ (z >> 31);
}

// gain[n] is the weight of a node of degree n + 1 over that of a node of degree n.
extern "C" __global__ void chains(
    const float* gain, const int* first_ends, const int* first_degrees, int* all_ends, int* degrees
) {
    const long long chain = blockIdx.x * blockDim.x + threadIdx.x, ends = 2 * (NODES - 1);
    if (chain >= CHAINS) return;
    int *end = all_ends + chain * ends, *degree = degrees + chain * NODES;
    for (int slot = 0; slot < ends; slot++) end[slot] = first_ends[chain * ends + slot];
    for (int node = 0; node < NODES; node++) degree[node] = first_degrees[chain * NODES + node];

    unsigned long long state = chain << 40;
    for (int move = 0; move < MOVES; move++) {
        unsigned long long bits = splitmix64(state);
        int slot = ((bits >> 32) * ends) >> 32, k = ((bits & 0xffffffff) * NODES) >> 32;
        int j = end[slot], i = end[slot ^ 1];
        if (k == j || degree[i] != 1 || k == i) continue;
        float u = (splitmix64(state) >> 40) * 0x1p-24f;
        if (u * gain[degree[j] - 1] < gain[degree[k]]) {
            end[slot] = k;
            degree[j]--, degree[k]++;
        }
    }
}
