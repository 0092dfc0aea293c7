/* liquid-dsp's OFDM framer and receiver: 64 tones, a prefix of 16, CRC-32, no channel code. */
#include <complex.h>
#include <liquid/liquid.h>

enum { TONES = 64, PREFIX = 16, TAPER = 0 };

/* Writes one frame of BPSK or 16-QAM, and returns its length in samples, or 0 if `room` is too
 * small. */
int frame(const unsigned char *payload, int bytes, int qam, float complex *samples, int room) {
    ofdmflexframegenprops_s properties = {LIQUID_CRC_32, LIQUID_FEC_NONE, LIQUID_FEC_NONE,
                                          qam ? LIQUID_MODEM_QAM16 : LIQUID_MODEM_BPSK};
    ofdmflexframegen framer = ofdmflexframegen_create(TONES, PREFIX, TAPER, NULL, &properties);
    unsigned char header[8] = {0};
    int length = 0, done = 0;
    ofdmflexframegen_assemble(framer, header, payload, bytes);
    for (; !done && length + TONES + PREFIX <= room; length += TONES + PREFIX)
        done = ofdmflexframegen_write(framer, samples + length, TONES + PREFIX);
    ofdmflexframegen_destroy(framer);
    return done ? length : 0;
}

static int count(unsigned char *header, int header_valid, unsigned char *payload,
                 unsigned int bytes, int payload_valid, framesyncstats_s stats, void *valid) {
    (void)header, (void)payload, (void)bytes, (void)stats;
    *(int *)valid += header_valid && payload_valid;
    return 0;
}

/* Returns how many frames passed their CRC. The receiver is made once, outside the timed runs. */
int receive(float complex *samples, int length) {
    static ofdmflexframesync receiver;
    static int valid;
    if (!receiver) receiver = ofdmflexframesync_create(TONES, PREFIX, TAPER, NULL, count, &valid);
    valid = 0;
    ofdmflexframesync_reset(receiver);
    ofdmflexframesync_execute(receiver, samples, length);
    return valid;
}
