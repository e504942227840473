/* A convolution from channels to maps, as one matrix product per frequency.
 *
 * A trial is cut into blocks that overlap by the kernel's length less one. The kernels are real, so two
 * blocks travel as the real and imaginary parts of one complex signal, a pair, and come out unmixed.
 */
#include "fft.h"

/* Rows of a product that stay in registers, and pairs that pass by the kernels' spectra together. */
enum { ROWS = LANES == 16 ? 8 : 4, CHUNK = 16 };

typedef struct {
    int64_t times, channels, maps, lags, size;
    int64_t trial_step, channel_step, time_step; /* of x */
    int64_t conjugate, shares;
    const float *turns;
    const float *x;
    vec *kernels;       /* (channel, lag, group of maps) */
    vec *spectra;       /* the kernels': (frequency, group of maps, channel, 2) */
    const vec *bias;    /* (group of maps) */
    vec *out;           /* (trial, time, group of maps); in the backward pass, its gradient */
    vec *by_spectra;    /* (share, frequency, group of maps, channel up to a multiple of LANES, 2) */
    vec *by_bias;       /* (share, group of maps) */
    vec *by_x;          /* (trial, time, group of channels), zeroed; or null */
} Call;

LAYOUT(fourier, FIELD(times), FIELD(channels), FIELD(maps), FIELD(lags), FIELD(size), FIELD(trial_step),
       FIELD(channel_step), FIELD(time_step), FIELD(conjugate), FIELD(shares), FIELD(turns), FIELD(x), FIELD(kernels),
       FIELD(spectra), FIELD(bias), FIELD(out), FIELD(by_spectra), FIELD(by_bias), FIELD(by_x));

/* out[i] (+)= sum of a[i, k] times the conjugate of b[k]. Each has its imaginary part `im` further on. */
INLINE void products(
    vec *restrict out, int64_t out_step, int64_t out_im, int adding, int64_t n,
    const float *a, int64_t along, int64_t across, int64_t a_im, const vec *b, int64_t down, int64_t b_im, int64_t count,
    Ahead *next
) {
    Ahead ahead = *next;
    for (int64_t i = 0; i < n; i += ROWS, a += ROWS * along, out += ROWS * out_step) {
        vec re[ROWS] = {0}, im[ROWS] = {0};
        for (int64_t k = 0; k < count; k++) {
            const vec b_re = b[k * down], b_imag = b[k * down + b_im];
            if (k % 2 == 0) fetch(&ahead);
            UNROLLED for (int j = 0; j < ROWS; j++) {
                const float a_re = a[j * along + k * across], a_imag = a[j * along + k * across + a_im];
                re[j] += a_re * b_re, im[j] += a_imag * b_re;
                re[j] += a_imag * b_imag, im[j] -= a_re * b_imag;
            }
        }
        UNROLLED for (int j = 0; j < ROWS; j++) {
            out[j * out_step] = adding ? out[j * out_step] + re[j] : re[j];
            out[j * out_step + out_im] = adding ? out[j * out_step + out_im] + im[j] : im[j];
        }
    }
    *next = ahead;
}

/* A batch of signals, and how it is cut: a block starts every `hop` samples and holds `length`. */
typedef struct {
    const float *x;
    int64_t times, channels, trial_step, channel_step, time_step, hop, length;
} Signals;

/* The spectrum of a trial's `index`th pair, as (frequency, 2, group). */
static void spectrum(const Call *call, vec *pair, Signals of, int64_t trial, int64_t index) {
    const int64_t groups = groups_of(of.channels), step = 2 * groups * LANES;
    for (int part = 0; part < 2; part++) {
        const int64_t start = (2 * index + part) * of.hop, count = least(of.length, of.times - start);
        for (int64_t t = count < 0 ? 0 : count; t < call->size; t++)
            for (int64_t g = 0; g < groups; g++) pair[(2 * t + part) * groups + g] = (vec){0};
        if (count <= 0) continue;
        const float *x = of.x + trial * of.trial_step + start * of.time_step;
        float *to = (float *)(pair + part * groups);
        const int64_t tall = of.time_step == 1 ? count / 4 * 4 : 0, wide = of.channels / 4 * 4;
        for (int64_t t = 0; t < tall; t += 4)
            for (int64_t c = 0; c < wide; c += 4) transpose(to + t * step + c, step, x + c * of.channel_step + t, of.channel_step);
        for (int64_t t = 0; t < count; t++) {
            int64_t c = t < tall ? wide : 0;
            for (; of.channel_step == 1 && c + LANES <= of.channels; c += LANES)
                *(vec *)(to + t * step + c) = *(const vec *)(x + t * of.time_step + c);
            for (; c < groups * LANES; c++) to[t * step + c] = c < of.channels ? x[c * of.channel_step + t * of.time_step] : 0;
        }
    }
    fft(pair, call->size, groups, call->turns, NOTHING_AHEAD);
}

/* Vectors from one pair to the next. The extra cache line keeps the same frequency of each in another set. */
INLINE int64_t pair_step(const Call *call, int64_t groups) { return 2 * call->size * groups + 16 / LANES; }

/* Each frequency of `count` pairs through `spectra`, from `channels` to `groups` of maps. */
static void filter(const Call *call, vec *out, int64_t groups, const vec *in, int64_t channels, int64_t count, Ahead ahead) {
    const int64_t width = groups_of(channels);
    for (int64_t f = 0; f < call->size; f++)
        for (int64_t g = 0; g < groups; g++)
            products(out + 2 * f * groups + g, pair_step(call, groups), groups, 0, count,
                     (const float *)(in + 2 * f * width), pair_step(call, width) * LANES, 1, width * LANES,
                     call->spectra + 2 * (f * groups + g) * channels, 2, 1, channels, &ahead);
}

/* From `kernels` to `spectra`, with the inverse transform's scale. Items are channels. */
int fourier_kernels(const Call *call, Share share) {
    const int64_t groups = groups_of(call->maps), size = call->size, step = pair_step(call, groups);
    const float re = 1.0f / size, im = call->conjugate ? -re : re;
    const Signals kernels = {(float *)call->kernels, call->lags, groups * LANES, call->lags * groups * LANES, 1, groups * LANES, size, size};
    vec *pairs = zeros(ROWS * step);
    if (!pairs) return 1;
    for (int64_t first = share.first; first < share.stop; first += ROWS) {
        const int64_t count = least(ROWS, share.stop - first);
        for (int64_t i = 0; i < count; i++) spectrum(call, pairs + i * step, kernels, first + i, 0);
        for (int64_t f = 0; f < size; f++) {
            for (int64_t g = 0; g < groups; g++) {
                vec *to = call->spectra + 2 * ((f * groups + g) * call->channels + first);
                const vec *from = pairs + 2 * f * groups + g;
                for (int64_t i = 0; i < count; i++) to[2 * i] = from[i * step] * re, to[2 * i + 1] = from[i * step + groups] * im;
            }
        }
    }
    free(pairs);
    return 0;
}

INLINE Signals input(const Call *call) {
    return (Signals){call->x, call->times, call->channels, call->trial_step, call->channel_step, call->time_step,
                     call->size - call->lags + 1, call->size};
}

/* Those of the chunk after the one that starts at pair `first`. */
INLINE Ahead next_trials(Signals of, int64_t first, int64_t pairs, Share share) {
    return ahead_of(of.x, of.trial_step * sizeof(float), (first + CHUNK) / pairs, round_up(CHUNK, pairs) / pairs, share.stop);
}

int fourier_forward(const Call *call, Share share) {
    const Signals x = input(call);
    const int64_t groups = groups_of(call->maps), steps = call->times - call->lags + 1;
    const int64_t pairs = round_up(steps, 2 * x.hop) / (2 * x.hop), stop = share.stop * pairs;
    const int64_t in_step = pair_step(call, groups_of(call->channels)), out_step = pair_step(call, groups);
    vec *in = zeros(CHUNK * (in_step + out_step));
    if (!in) return 1;
    vec *out = in + CHUNK * in_step;

    for (int64_t first = share.first * pairs; first < stop; first += CHUNK) {
        const int64_t count = least(CHUNK, stop - first);
        for (int64_t i = 0; i < count; i++) spectrum(call, in + i * in_step, x, (first + i) / pairs, (first + i) % pairs);
        filter(call, out, groups, in, call->channels, count, next_trials(x, first, pairs, share));
        for (int64_t i = 0; i < count; i++) {
            inverse_fft(out + i * out_step, call->size, groups, call->turns, NOTHING_AHEAD);
            for (int part = 0; part < 2; part++) {
                const int64_t start = (2 * ((first + i) % pairs) + part) * x.hop, at = (first + i) / pairs * steps + start;
                for (int64_t t = 0; t < least(x.hop, steps - start); t++)
                    for (int64_t g = 0; g < groups; g++)
                        call->out[(at + t) * groups + g] = out[i * out_step + (2 * t + part) * groups + g] + call->bias[g];
            }
        }
    }
    free(in);
    return 0;
}

/* For `by_x`, `spectra` must be those of the transposed kernels, conjugated. */
int fourier_backward(const Call *call, Share share) {
    const Signals x = input(call);
    const int64_t size = call->size, groups = groups_of(call->maps), width = groups_of(call->channels);
    const int64_t steps = call->times - call->lags + 1, pairs = round_up(steps, 2 * x.hop) / (2 * x.hop);
    const int64_t in_step = pair_step(call, width), out_step = pair_step(call, groups), stop = share.stop * pairs;
    const Signals grad = {(float *)call->out, steps, groups * LANES, steps * groups * LANES, 1, groups * LANES, x.hop, x.hop};
    vec *in = zeros(CHUNK * (in_step + out_step));
    if (!in) return 1;
    const int64_t sums = size * groups * width * LANES * 2;
    vec *out = in + CHUNK * in_step, *total = call->by_spectra + share.index * sums;
    if (share.first == share.stop) memset(total, 0, sums * sizeof(vec)); /* otherwise the first chunk overwrites them */

    for (int64_t first = share.first * pairs; first < stop; first += CHUNK) {
        const int64_t count = least(CHUNK, stop - first);
        for (int64_t i = 0; i < count; i++) {
            spectrum(call, in + i * in_step, x, (first + i) / pairs, (first + i) % pairs);
            spectrum(call, out + i * out_step, grad, (first + i) / pairs, (first + i) % pairs);
            for (int64_t g = 0; g < groups; g++)
                call->by_bias[share.index * groups + g] += out[i * out_step + g] + out[i * out_step + groups + g];
        }
        Ahead ahead = next_trials(x, first, pairs, share);
        for (int64_t f = 0; f < size; f++)
            for (int64_t g = 0; g < groups; g++)
                products(total + 2 * (f * groups + g) * width * LANES, 2, 1, first > share.first * pairs, call->channels,
                         (const float *)(in + 2 * f * width), 1, in_step * LANES, width * LANES,
                         out + 2 * f * groups + g, out_step, groups, count, &ahead);
        if (!call->by_x) continue;
        filter(call, in, width, out, call->maps, count, next_trials(grad, first, pairs, share));
        for (int64_t i = 0; i < count; i++) {
            inverse_fft(in + i * in_step, size, width, call->turns, NOTHING_AHEAD);
            for (int part = 0; part < 2; part++) {
                const int64_t start = (2 * ((first + i) % pairs) + part) * x.hop, at = (first + i) / pairs * call->times + start;
                for (int64_t t = 0; t < least(size, call->times - start); t++)
                    for (int64_t g = 0; g < width; g++)
                        call->by_x[(at + t) * width + g] += in[i * in_step + (2 * t + part) * width + g];
            }
        }
    }
    free(in);
    return 0;
}

/* From `by_spectra` to the gradient of the kernels, which it writes to `kernels`. Items are channels. */
int fourier_by_kernels(const Call *call, Share share) {
    const int64_t size = call->size, groups = groups_of(call->maps), rows = round_up(call->channels, LANES);
    const int64_t step = pair_step(call, groups);
    vec *pairs = zeros(ROWS * step);
    if (!pairs) return 1;
    for (int64_t first = share.first; first < share.stop; first += ROWS) {
        const int64_t count = least(ROWS, share.stop - first);
        memset(pairs, 0, count * step * sizeof(vec));
        for (int64_t f = 0; f < call->shares * size; f++) {
            for (int64_t g = 0; g < groups; g++) {
                const vec *from = call->by_spectra + 2 * ((f * groups + g) * rows + first);
                vec *to = pairs + 2 * (f & (size - 1)) * groups + g;
                for (int64_t i = 0; i < count; i++) to[i * step] += from[2 * i], to[i * step + groups] += from[2 * i + 1];
            }
        }
        for (int64_t i = 0; i < count; i++) {
            inverse_fft(pairs + i * step, size, groups, call->turns, NOTHING_AHEAD);
            for (int64_t k = 0; k < call->lags; k++)
                for (int64_t g = 0; g < groups; g++)
                    call->kernels[((first + i) * call->lags + k) * groups + g] = pairs[i * step + 2 * k * groups + g] * (1.0f / size);
        }
    }
    free(pairs);
    return 0;
}
