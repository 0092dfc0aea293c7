#include "api/effective_snr.h"

#include <math.h>

#define LOWEST_SNR 1e-3f
#define HIGHEST_SNR 1e8f
#define DB_A_NEPER 4.342944819f

/* One sender's tones at one moment. */
typedef struct {
    int count;
    float linear[MAX_SUMMARISED_TONES], db[MAX_SUMMARISED_TONES];
    float least, least_db;
} channel_t;

static void read_channel(const float *snrs, int tones, channel_t *channel) {
    int worst = 0;
    for (int k = 0; k < tones; k++) {
        const float snr = snrs[k] > LOWEST_SNR ? snrs[k] : LOWEST_SNR; /* So is NaN. */
        channel->linear[k] = snr < HIGHEST_SNR ? snr : HIGHEST_SNR;
        channel->db[k] = DB_A_NEPER * logf(channel->linear[k]);
        if (channel->linear[k] < channel->linear[worst]) worst = k;
    }
    channel->count = tones;
    channel->least = channel->linear[worst];
    channel->least_db = channel->db[worst];
}

static double spread_db(const channel_t *channel) {
    double mean = 0, squares = 0;
    for (int k = 0; k < channel->count; k++) mean += channel->db[k];
    mean /= channel->count;
    for (int k = 0; k < channel->count; k++)
        squares += (channel->db[k] - mean) * (channel->db[k] - mean);
    return sqrt(squares / channel->count);
}

/* What a code needs to know of one modulation. */
typedef struct {
    const double *values;
    int count;
    double lowest_db;
} model_t;

static double by_error_events(const channel_t *channel, model_t model) {
    const double beta = model.values[0];
    double sum = 0;
    for (int k = 0; k < channel->count; k++) {
        const float exponent = (channel->least - channel->linear[k]) / (float)beta;
        if (exponent > -20) sum += expf(exponent);
    }
    return 10 * log10(channel->least - beta * log(sum / channel->count));
}

static double by_information(const channel_t *channel, model_t model) {
    const double *curve = model.values;
    const int last = model.count - 1;
    double missing = 0; /* Unlike the information, this sums to exactly 0 beyond the table. */
    for (int k = 0; k < channel->count; k++) {
        const double above = channel->db[k] - model.lowest_db, at = above > 0 ? above : 0;
        if (at >= last) continue;
        const int below = (int)at;
        missing += curve[last] - curve[below] - (at - below) * (curve[below + 1] - curve[below]);
    }
    const double mean = curve[last] - missing / channel->count;
    int next = 1;
    while (next < last && curve[next] < mean) next++;
    const double db = model.lowest_db + next - (curve[next] - mean) / (curve[next] - curve[next - 1]);
    /* Beyond the table every tone is as good as perfect, and the worst of them says the most. */
    return fmax(db, channel->least_db);
}

INLINE void summarise(double (*effective_db)(const channel_t *, model_t), model_t first_model,
                      const float *snrs, int moments, int senders, int tones, int orders,
                      double *rows) {
    for (int moment = 0; moment < moments; moment++, rows += orders + 2) {
        channel_t channels[2];
        for (int sender = 0; sender < senders; sender++, snrs += tones) {
            read_channel(snrs, tones, channels + sender);
            model_t model = first_model;
            for (int order = 0; order < orders; order++, model.values += model.count) {
                const double db = effective_db(channels + sender, model);
                if (!sender || db < rows[order]) rows[order] = db;
            }
        }
        /* It is on a tone that two constellations overlap, whichever sender is the stronger there. */
        double gaps_db = 0;
        for (int k = 0; k < tones; k++)
            gaps_db += fabsf(channels[0].db[k] - channels[senders - 1].db[k]);
        rows[orders] = gaps_db / tones;
        rows[orders + 1] = (spread_db(channels) + spread_db(channels + senders - 1)) / 2;
    }
}

void KERNEL(summarise_by_error_events)(const float *snrs, int moments, int senders, int tones,
                                       const double *betas, int orders, double *rows) {
    summarise(by_error_events, (model_t){betas, 1, 0}, snrs, moments, senders, tones, orders, rows);
}

void KERNEL(summarise_by_information)(const float *snrs, int moments, int senders, int tones,
                                      const double *information, int orders, int points,
                                      double lowest_db, double *rows) {
    const model_t first = {information, points, lowest_db};
    summarise(by_information, first, snrs, moments, senders, tones, orders, rows);
}
