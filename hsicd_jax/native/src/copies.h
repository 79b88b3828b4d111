// Moves of data that XLA compiles or runs slowly.
#pragma once

#include "threads.h"

namespace hsicd {

// The two are inverses. XLA would compile a loop for each of a network's hundred arrays.
inline void join(const Threads&, std::vector<In> parts, Out flat) {
  for (In part : parts) flat.data = std::copy_n(part.data, part.size, flat.data);
}

inline void split(const Threads&, In flat, std::vector<Out> parts) {
  for (Out part : parts) std::copy_n(flat.data, part.size, part.data), flat.data += part.size;
}

// Axis i of y is axis order[i] of x. Both have five, and the last one must move.
inline void transpose(const Threads& threads, In x, Out y, Index a, Index b, Index c, Index d,
                      Index e) {
  const Index order[] = {a, b, c, d, e};
  Index from[5], to[5];  // The steps of x's axes, in x and in y.
  for (Index axis = 4, step = 1; axis >= 0; step *= x[axis--]) from[axis] = step;
  for (Index axis = 4, step = 1; axis >= 0; step *= y[axis--]) to[order[axis]] = step;
  const Index i = e == 0, j = 1 + (e <= 1), k = 2 + (e <= 2);  // Those that are last in neither.
  threads.split(x[i] * x[j], x[k] * x[e] * x[4] / 2.0, [&](Range part) {
    for (Index outer = part.begin; outer < part.end; ++outer) {
      const Index p = outer / x[j], q = outer % x[j];
      for (Index r = 0; r < x[k]; ++r) {
        copy_transposed(x.data + p * from[i] + q * from[j] + r * from[k], from[e], x[e], x[4],
                        y.data + p * to[i] + q * to[j] + r * to[k], to[4]);
      }
    }
  });
}

}  // namespace hsicd
