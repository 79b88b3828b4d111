// Loops in which each channel has a value of its own, vectorised whatever the channel count.
#pragma once

#include <numeric>

#include "threads.h"

namespace hsicd {

// Maps are walked as flat arrays, some whole pixels at a time. A channel's value is repeated to
// that length, and a sum of that length is folded back to one for each channel.
struct Period {
  Index channels, length;

  Period(Index channels, Index pixels) : channels(channels) {
    const Index whole_vectors = std::lcm<Index>(channels, kLanes);
    length = whole_vectors > 1024 ? channels : round_up(128, whole_vectors);
    length = std::min(length, channels * pixels);
  }

  void repeat(float* values) const {
    for (Index at = channels; at < length; at += channels) copy(values, channels, values + at);
  }

  void repeat(const float* values, float* repeated) const {
    for (Index at = 0; at < length; at += channels) copy(values, channels, repeated + at);
  }

  template <class Combine = std::plus<>>
  void fold(const float* partial, float* totals, Combine combine = {}) const {
    by_vectors(channels, [&](Index c, auto total) {
      total = load<decltype(total)>(partial + c);
      for (Index at = c + channels; at < length; at += channels) {
        total = combine(total, load<decltype(total)>(partial + at));
      }
      store(totals + c, total);
    });
  }

  // Calls body(place in the maps, place in the period) for every value of these pixels.
  template <class Body>
  HSICD_FLAT void walk(Range pixels, Body body) const {
    const Index end = pixels.end * channels;
    for (Index first = pixels.begin * channels; first < end; first += length) {
      const Index size = std::min(length, end - first);
      HSICD_SIMD for (Index i = 0; i < size; ++i) body(first + i, i);
    }
  }
};

// Cuts a range of pixels where an image ends, and calls body(image, its pixels).
template <class Body>
HSICD_INLINE void by_image(Range pixels, Index per_image, Body body) {
  for (Index image = pixels.begin / per_image, at = pixels.begin; at < pixels.end; ++image) {
    const Index end = std::min((image + 1) * per_image, pixels.end);
    body(image, Range{at, end});
    at = end;
  }
}

// Two sums for each channel of each group, as totals[group][2][channels]. Image n is in group
// n % groups, and terms(group, first, second) gives the body that adds to the two.
template <class Terms>
void channel_sums(const Threads& threads, Index images, Index pixels, Index channels, Index groups,
                  float* totals, Terms terms) {
  const Period period(channels, pixels);
  const Index all = images * pixels, tasks = threads.tasks(all * channels / 3.0, all);
  threads.sum(tasks, 2 * groups * channels, totals, [&](Index task, float* folded) {
    const Scratch sums(2 * groups * period.length);
    zero(2 * groups * period.length, sums);
    by_image(share(all, tasks, task), pixels, [&](Index image, Range part) {
      float* first = sums + 2 * (image % groups) * period.length;
      period.walk(part, terms(image % groups, first, first + period.length));
    });
    for (Index i = 0; i < 2 * groups; ++i)
      period.fold(sums + i * period.length, folded + i * channels);
  });
}

}  // namespace hsicd
