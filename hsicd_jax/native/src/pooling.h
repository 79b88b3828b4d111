// Reductions of (images, rows, cols, channels) over the pixels or over the channels, for gates.
#pragma once

#include "channels.h"

namespace hsicd {

// y is (images, pixels, [mean, maximum]). `ties` counts the maxima, unless it is empty.
inline void pool_channels(const Threads& threads, In x, Out y, Out ties) {
  const Index channels = x[-1];
  threads.split(x.size / channels, 15 + channels / 4.0, [&](Range pixels) HSICD_FLAT {
    for (Index p = pixels.begin; p < pixels.end; ++p) {
      const auto value = values(x.data + p * channels);
      const float peak = y.data[2 * p + 1] = reduce(channels, -INFINITY, value, kLarger);
      y.data[2 * p] = reduce(channels, 0, value, kSum) / channels;
      if (!ties.size) continue;
      auto is_peak = [=](auto v, Index i) { return value(v, i) == peak ? v + 1 : v; };
      ties.data[p] = reduce(channels, 0, is_peak, kSum);
    }
  });
}

// y is (images, [mean, maximum], channels).
inline void pool_pixels(const Threads& threads, In x, Out y, Out ties) {
  const Index pixels = x[1] * x[2], channels = x[3];
  const Period period(channels, pixels);
  threads.split(x[0], pixels * channels / 4.0, [&](Range images) {
    const Scratch lines(2 * period.length);
    float *sums = lines, *peaks = lines + period.length;
    for (Index n = images.begin; n < images.end; ++n) {
      const float* image = x.data + n * pixels * channels;
      float *mean = y.data + 2 * n * channels, *peak = mean + channels;
      zero(period.length, sums), std::fill_n(peaks, period.length, -INFINITY);
      period.walk({0, pixels}, [=](Index at, Index i) {
        sums[i] += image[at], peaks[i] = kLarger(peaks[i], image[at]);
      });
      period.fold(sums, mean), period.fold(peaks, peak, kLarger);
      HSICD_SIMD for (Index c = 0; c < channels; ++c) mean[c] /= pixels;
      if (!ties.size) continue;
      zero(period.length, sums), period.repeat(peak, peaks);
      period.walk({0, pixels},
                  [=](Index at, Index i) { sums[i] += image[at] == peaks[i] ? 1 : 0.0f; });
      period.fold(sums, ties.data + n * channels);
    }
  });
}

// The sums of a b over each pixel's channels.
inline void dot_channels(const Threads& threads, In a, In b, Out y) {
  const Index channels = a[-1];
  threads.split(y.size, 8 + channels / 4.0, [&](Range pixels) HSICD_FLAT {
    for (Index p = pixels.begin; p < pixels.end; ++p) {
      y.data[p] = dot(a.data + p * channels, b.data + p * channels, channels);
    }
  });
}

// The sums of a b over each image's pixels.
inline void dot_pixels(const Threads& threads, In a, In b, Out y) {
  const Index pixels = a[1] * a[2], channels = a[3];
  const Period period(channels, pixels);
  threads.split(a[0], pixels * channels / 4.0, [&](Range images) {
    const Scratch line(period.length);
    for (Index n = images.begin; n < images.end; ++n) {
      zero(period.length, line);
      period.walk({n * pixels, (n + 1) * pixels},
                  [=, sums = static_cast<float*>(line)](Index at, Index i) {
                    sums[i] += a.data[at] * b.data[at];
                  });
      period.fold(line, y.data + n * channels);
    }
  });
}

}  // namespace hsicd
