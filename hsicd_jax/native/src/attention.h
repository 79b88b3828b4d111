// softmax(q k' / sqrt(d)) v on arrays of (batch, pixels, channels).
#pragma once

#include "matmul.h"
#include "threads.h"

namespace hsicd {

// One head of one sample at a time. Its tokens are the pixels, or else the channels.
class Head {
 public:
  Head(In q, Index heads, bool over_channels)
      : heads_(heads),
        pixels_(q[1]),
        channels_(q[2]),
        over_channels_(over_channels),
        tokens(over_channels ? channels_ / heads : pixels_),
        features(over_channels ? pixels_ : channels_ / heads),
        pitch(round_up(tokens, 16)),
        scale(1 / std::sqrt(float(features))),
        packed_(packed_size(std::max(tokens, features), std::max(tokens, features))) {}

  template <class T>
  Strided<T> of(Array<T> x, Index i) const {
    const Index first = i / heads_ * pixels_ * channels_ + i % heads_ * (channels_ / heads_);
    const Strided<T> matrix{x.data + first, channels_};
    return over_channels_ ? matrix.transposed() : matrix;
  }

  // c = a b', from tokens x features to tokens x tokens.
  void compare(Matrix a, Matrix b, float* c) const {
    multiply(tokens, a, pack(b.transposed(), features, tokens, packed_), {c, pitch});
  }

  // c = weights b.
  void mix(Matrix weights, Matrix b, Strided<float> c) const {
    if (!over_channels_) return multiply(tokens, weights, pack(b, tokens, features, packed_), c);
    multiply(features, b.transposed(), pack(weights.transposed(), tokens, tokens, packed_),
             c.transposed());
  }

  void attend(Matrix q, Matrix k, float* weights) const {
    compare(q, k, weights);
    // The rows' padding goes through the same loops, since whole vectors are quicker.
    for (float* row = weights; row < weights + tokens * pitch; row += pitch) {
      const float peak = reduce(tokens, -INFINITY, values(row), kLarger);
      HSICD_SIMD for (Index j = 0; j < pitch; ++j) row[j] =
          exp_of_negative(scale * (row[j] - peak));
    }
    for (float* row = weights; row < weights + tokens * pitch; row += pitch) {
      const float inverse = 1 / reduce(tokens, 0, values(row), kSum);
      HSICD_SIMD for (Index j = 0; j < pitch; ++j) row[j] *= inverse;
    }
  }

 private:
  const Index heads_, pixels_, channels_;
  const bool over_channels_;

 public:
  const Index tokens, features, pitch;
  const float scale;

 private:
  const Scratch packed_;
};

inline void attend(const Threads& threads, In q, In k, In v, Out y, Index heads,
                   Index over_channels) {
  threads.split(q[0] * heads, 2000 + q[1] * q[2] * 10.0, [&](Range part) {
    const Head head(q, heads, over_channels);
    const Scratch weights(head.tokens * head.pitch);
    for (Index i = part.begin; i < part.end; ++i) {
      head.attend(head.of(q, i), head.of(k, i), weights);
      head.mix({weights, head.pitch}, head.of(v, i), head.of(y, i));
    }
  });
}

// The weights p are computed again. With dp = dy v', the logits get p (dp - sum(p dp)).
inline void attend_dx(const Threads& threads, In q, In k, In v, In dy, Out dq, Out dk, Out dv,
                      Index heads, Index over_channels) {
  threads.split(q[0] * heads, 4000 + q[1] * q[2] * 25.0, [&](Range part) {
    const Head head(q, heads, over_channels);
    const Index tokens = head.tokens, pitch = head.pitch;
    const Scratch weights(tokens * pitch), logits(tokens * pitch);
    for (Index i = part.begin; i < part.end; ++i) {
      head.attend(head.of(q, i), head.of(k, i), weights);
      head.mix(Matrix{weights, pitch}.transposed(), head.of(dy, i), head.of(dv, i));
      head.compare(head.of(dy, i), head.of(v, i), logits);
      for (Index row = 0; row < tokens; ++row) {
        float *p = weights + row * pitch, *d = logits + row * pitch;
        const float mean = dot(p, d, tokens);
        HSICD_SIMD for (Index j = 0; j < pitch; ++j) d[j] = head.scale * p[j] * (d[j] - mean);
      }
      head.mix({logits, pitch}, head.of(k, i), head.of(dq, i));
      head.mix(Matrix{logits, pitch}.transposed(), head.of(q, i), head.of(dk, i));
    }
  });
}

}  // namespace hsicd
