/* The yardstick for errors: a plain floating-point Viterbi decoder for the LTE tail-biting code.
 * It runs so far past both ends of the circular block that it is as good as maximum likelihood. */
#include <stdint.h>
#include <string.h>

enum { STATES = 64, HALF = 32, OVERLAP = 1024 };

/* The generators with the newest bit lowest. */
static const int TAPS[3] = {0155, 0117, 0127};

/* `soft` is [3][k], positive for 0. `decisions` has room for k + 2 * OVERLAP steps. */
void decode(const float *soft, int k, uint8_t (*restrict decisions)[STATES], uint8_t *bits) {
    float signs[3][HALF], metrics[STATES] = {0}, next[STATES];
    for (int stream = 0; stream < 3; stream++)
        for (int i = 0; i < HALF; i++)
            signs[stream][i] = __builtin_parity(2 * i & TAPS[stream]) ? -1 : 1;

    int steps = k + 2 * OVERLAP;
    for (int step = 0; step < steps; step++) {
        int t = (step + k - OVERLAP % k) % k;
        float d0 = soft[t], d1 = soft[k + t], d2 = soft[2 * k + t], origin = metrics[0];
        for (int i = 0; i < HALF; i++) {
            float gain = signs[0][i] * d0 + signs[1][i] * d1 + signs[2][i] * d2;
            float low = metrics[i] - origin, high = metrics[i + HALF] - origin;
            float to_even[2] = {low + gain, high - gain}, to_odd[2] = {low - gain, high + gain};
            decisions[step][i] = to_even[1] > to_even[0];
            decisions[step][HALF + i] = to_odd[1] > to_odd[0];
            next[2 * i] = to_even[1] > to_even[0] ? to_even[1] : to_even[0];
            next[2 * i + 1] = to_odd[1] > to_odd[0] ? to_odd[1] : to_odd[0];
        }
        memcpy(metrics, next, sizeof next);
    }
    for (int step = steps - 1, state = 0; step >= OVERLAP; step--) {
        if (step < OVERLAP + k) bits[step - OVERLAP] = state & 1;
        state = state / 2 + HALF * decisions[step][HALF * (state & 1) + state / 2];
    }
}

int decision_bytes(int k) { return (k + 2 * OVERLAP) * STATES; }
