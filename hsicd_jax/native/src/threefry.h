// Threefry-2x32 with 20 rounds (Salmon et al., 2011), JAX's default source of random bits.
#pragma once

#include "threads.h"

namespace hsicd {

using Word = std::uint32_t;

// Encrypts the counters first, first + 1, ... If `folded`, each gives one word, and else two.
inline void threefry(const Threads& threads, Array<const Word> key, Array<const Word> first,
                     Array<Word> bits, Index folded) {
  const Word keys[] = {key.data[0], key.data[1], key.data[0] ^ key.data[1] ^ 0x1BD11BDA};
  auto encrypt =
      [ =, start = *first.data ](Word counter, Word & a, Word & b) __attribute__((always_inline)) {
    constexpr int rotations[] = {13, 15, 26, 6, 17, 29, 16, 24};
    a = keys[0], b = start + counter + keys[1];
    HSICD_UNROLL for (Word turn = 1; turn <= 5; ++turn) {
      HSICD_UNROLL for (int round = 0; round < 4; ++round) {
        const int by = rotations[(turn - 1) % 2 * 4 + round];
        a += b, b = (b << by | b >> (32 - by)) ^ a;
      }
      a += keys[turn % 3], b += keys[(turn + 1) % 3] + turn;
    }
  };
  if (!folded) {
    for (Index i = 0; i < bits.size / 2; ++i) encrypt(i, bits.data[2 * i], bits.data[2 * i + 1]);
    return;
  }
  threads.split(bits.size, 4, [&](Range part) {
    HSICD_SIMD for (Index i = part.begin; i < part.end; ++i) {
      Word a, b;
      encrypt(i, a, b);
      bits.data[i] = a ^ b;
    }
  });
}

}  // namespace hsicd
