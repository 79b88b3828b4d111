// Batch normalisation with the activation that follows it. Image n of x belongs to view n % views.
#pragma once

#include "activations.h"
#include "channels.h"

namespace hsicd {

constexpr float kEpsilon = 1e-5f;

// z = gain x + shift for each view and channel, from moments[view][mean, variance][channel].
struct Standardiser {
  Index views, channels, images, pixels;
  Period period;
  Scratch lines;

  Standardiser(In x, Index views)
      : views(views),
        channels(x[-1]),
        images(views > 1 ? x[0] : 1),
        pixels(x.size / images / channels),
        period(channels, pixels),
        lines(2 * views * period.length) {}

  Index count() const { return images / views * pixels; }
  float* gain(Index view) const { return lines + 2 * view * period.length; }
  float* shift(Index view) const { return gain(view) + period.length; }

  void set(Index view, const float* mean, const float* variance, In scale, In bias) const {
    HSICD_SIMD for (Index c = 0; c < channels; ++c) {
      gain(view)[c] = scale.data[c] / std::sqrt(variance[c] + kEpsilon);
      shift(view)[c] = bias.data[c] - mean[c] * gain(view)[c];
    }
    period.repeat(gain(view)), period.repeat(shift(view));
  }

  // Walks every value with the body that `body_of(view)` gives.
  template <class BodyOf>
  void map(const Threads& threads, BodyOf body_of) const {
    threads.split(images * pixels, channels / 3.0, [&](Range part) {
      by_image(part, pixels, [&](Index n, Range range) { period.walk(range, body_of(n % views)); });
    });
  }

  void apply(const Threads& threads, const float* x, float* y, Index activation) const {
    with_activation(activation, [&](auto f) {
      map(threads, [&](Index view) {
        const float *a = gain(view), *b = shift(view);
        return [=](Index at, Index i) { y[at] = f.value(a[i] * x[at] + b[i]); };
      });
    });
  }
};

inline void normalise_by(const Threads& threads, In x, In scale, In bias, In mean, In variance,
                         Out y, Index activation) {
  const Standardiser z(x, 1);
  z.set(0, mean.data, variance.data, scale, bias);
  z.apply(threads, x.data, y.data, activation);
}

// The running statistics move as if each view had updated them in turn, at momentum 0.9.
inline void normalise(const Threads& threads, In x, In scale, In bias, In old_mean, In old_variance,
                      Out y, Out moments, Out new_mean, Out new_variance, Index activation) {
  const Standardiser z(x, moments[0]);
  channel_sums(threads, z.images, z.pixels, z.channels, z.views, moments.data,
               [x = x.data](Index, float* sum, float* squares) {
                 return [=](Index at, Index i) { sum[i] += x[at], squares[i] += x[at] * x[at]; };
               });
  const float count = z.count(), kept = std::pow(0.9, z.views), taken = (1 - kept) / z.views;
  for (Index c = 0; c < z.channels; ++c) {
    new_mean.data[c] = kept * old_mean.data[c], new_variance.data[c] = kept * old_variance.data[c];
  }
  for (Index view = 0; view < z.views; ++view) {
    float *mean = moments.data + 2 * view * z.channels, *variance = mean + z.channels;
    for (Index c = 0; c < z.channels; ++c) {
      mean[c] /= count;
      variance[c] = std::max(variance[c] / count - mean[c] * mean[c], 0.0f);
      new_mean.data[c] += taken * mean[c];
      new_variance.data[c] += taken * variance[c] * count / std::max(count - 1, 1.0f);
    }
    z.set(view, mean, variance, scale, bias);
  }
  z.apply(threads, x.data, y.data, activation);
}

// With s the standardised x: dx = gain (dz - mean(dz) - s mean(dz s)).
inline void normalise_dx(const Threads& threads, In x, In scale, In bias, In moments, In dy, Out dx,
                         Out dscale, Out dbias, Index activation) {
  const Standardiser z(x, moments[0]), correction(x, moments[0]);
  const Index channels = z.channels;
  for (Index view = 0; view < z.views; ++view) {
    const float* mean = moments.data + 2 * view * channels;
    z.set(view, mean, mean + channels, scale, bias);
  }
  const Scratch sums(moments.size);
  with_activation(activation, [&](auto f) {
    channel_sums(threads, z.images, z.pixels, channels, z.views, sums,
                 [&](Index view, float* sum, float* products) {
                   const float *a = z.gain(view), *b = z.shift(view);
                   return [=, x = x.data, dy = dy.data, dz = dx.data](Index at, Index i) {
                     const float d = dy[at] * f.slope(a[i] * x[at] + b[i]);
                     sum[i] += d, products[i] += d * x[at], dz[at] = d;
                   };
                 });
  });

  zero(channels, dscale.data), zero(channels, dbias.data);
  for (Index view = 0; view < z.views; ++view) {
    const float *mean = moments.data + 2 * view * channels, *sum = sums + 2 * view * channels;
    float *slope = correction.gain(view), *offset = correction.shift(view);
    for (Index c = 0; c < channels; ++c) {
      const float inverse = 1 / std::sqrt(mean[channels + c] + kEpsilon);
      const float along = (sum[channels + c] - mean[c] * sum[c]) * inverse;
      dscale.data[c] += along, dbias.data[c] += sum[c];
      slope[c] = along * inverse / z.count(), offset[c] = sum[c] / z.count() - mean[c] * slope[c];
    }
    z.period.repeat(slope), z.period.repeat(offset);
  }
  z.map(threads, [&](Index view) {
    const float *gain = z.gain(view), *a = correction.gain(view), *b = correction.shift(view);
    return [=, x = x.data, dx = dx.data](Index at, Index i) {
      dx[at] = gain[i] * (dx[at] - (a[i] * x[at] + b[i]));
    };
  });
}

}  // namespace hsicd
