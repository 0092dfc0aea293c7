/* From the bursts on the air to one receiver's window: which of them reach it, and how. */
#include <math.h>

#include "api/channel.h"

/* The interpolator spreads a burst at most this many samples beyond its ends. */
#define REACH (CHANNEL_TAPS / 2 + 1)

typedef struct {
    int64_t origin, end; /* On the receiver's clock */
    const ChannelSpan *spans;
    int span_count, signal_count, deaf_count;
    double interference;
} Window;

static int reaches(const Window *window, double position, double step, double length) {
    for (int i = 0; i < window->span_count; i++) {
        const ChannelSpan span = window->spans[i];
        if (position + span.start * step < length && position + span.stop * step > -REACH) return 1;
    }
    return 0;
}

/* The samples of the window that a burst covers, if it starts at the window's sample `first`. */
static double overlap(const Window *window, double first, double count) {
    double samples = 0;
    for (int i = 0; i < window->span_count; i++) {
        const ChannelSpan span = window->spans[i];
        samples += fmax(0, fmin((double)span.stop, first + count) - fmax((double)span.start, first));
    }
    return samples;
}

/* An old anchor still tells which bursts are near, so a link is renewed only when it is heard. */
static int add_link(ChannelListener *listener, Window *window, const ChannelLink *link) {
    const double elapsed = (double)(window->origin - link->anchor);
    const double sent_at = link->sent_fraction + elapsed * link->step;
    for (const ChannelBurst *burst = link->sender->latest; burst; burst = burst->earlier) {
        const double position = (double)(link->sent_whole - burst->time) + sent_at;
        const double length = (double)(burst->source.count + link->gains.max_delay + REACH);
        if (position >= length) break;
        if (!reaches(window, position, link->step, length)) continue;
        if (burst->lost && burst->lost[listener->number]) continue;
        if (window->origin < link->anchor || window->end > link->until) return CHANNEL_STALE;
        if (window->signal_count == listener->room) return CHANNEL_NO_ROOM;
        if (link->interference_gain > 0) {
            const double samples = overlap(window, -position, (double)burst->source.count);
            window->interference += link->interference_gain * burst->power * samples;
        }
        listener->signals[window->signal_count++] = (ChannelSignal){
            .source = burst->source,
            .gains = link->gains,
            .gains_at = link->gains_at + elapsed * link->gains_step,
            .amplitude = link->amplitude * listener->front_end->noise_rms,
            .position = position,
            .step = link->step,
            .cycles = fmod(link->cycles + elapsed * link->frequency, 1),
            .frequency = link->frequency,
        };
    }
    return 0;
}

/* Half duplex: a node hears nothing while its own bursts leave its antenna. */
static int add_own_bursts(ChannelListener *listener, Window *window) {
    for (const ChannelBurst *burst = listener->own->latest; burst; burst = burst->earlier) {
        const int64_t start = burst->time + listener->delay - window->origin;
        if (start + burst->source.count <= 0) break;
        if (start >= window->end - window->origin) continue;
        if (window->deaf_count == listener->room) return CHANNEL_NO_ROOM;
        listener->deaf[window->deaf_count++] = (ChannelSpan){start, start + burst->source.count};
    }
    return 0;
}

int KERNEL(channel_listen)(float *out, int64_t length, int64_t origin, const ChannelSpan *spans,
                           int span_count, const ChannelSignal *others, int other_count,
                           ChannelListener *listener) {
    Window window = {origin, origin, spans, span_count, other_count, 0, 0};
    for (const ChannelSpan *span = spans; span < spans + span_count; span++) {
        if (span->start < 0 || span->start > span->stop || span->stop > length)
            return CHANNEL_BAD_SPANS;
        if (origin + span->stop > window.end) window.end = origin + span->stop;
    }
    if (other_count > listener->room || add_own_bursts(listener, &window)) return CHANNEL_NO_ROOM;
    for (int i = 0; i < other_count; i++) listener->signals[i] = others[i];
    for (int i = 0; i < listener->link_count; i++) {
        const int obstacle = add_link(listener, &window, listener->links[i]);
        if (obstacle) {
            listener->stale_link = i;
            return obstacle;
        }
    }
    listener->interference += window.interference;
    for (int i = 0; i < span_count; i++) listener->samples_heard += spans[i].stop - spans[i].start;
    ChannelMixer *mixer = &listener->front_end->mixer;
    if (mixer->factors) {
        const int64_t count = mixer->factor_count;
        mixer->at = ((listener->mixer_offset + origin) % count + count) % count;
    }
    return KERNEL(channel_render)(out, spans, span_count, listener->signals, window.signal_count,
                                  listener->deaf, window.deaf_count, listener->front_end,
                                  listener->interpolator);
}
