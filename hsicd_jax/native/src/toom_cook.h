// The transforms of Winograd's minimal filtering (Lavin and Gray, 2016).
//
// An m x m tile of a 3x3 convolution is A' [(G w G') * (B' x B)] A. That takes (m + 2)^2 products
// for each pair of channels, where the plain sum takes 9 m^2.
#pragma once

#include "simd.h"

namespace hsicd::winograd {

constexpr int kSmallestTile = 3, kLargestSide = 7;

struct Coefficients {
  int rows, columns;
  float at[kLargestSide][kLargestSide];
};

enum Factor { kInput, kKernel, kOutput };

// B', G or A: polynomials at m + 1 points and at infinity. Small points and their reciprocals keep
// the float32 error near 1e-5. G is left unscaled, so that tiles of two sizes can share it.
constexpr Coefficients coefficients(int tile, Factor factor, bool transposed) {
  constexpr double points[] = {0, 1, -1, 2, -0.5, 0.5};
  const int side = tile + 2, terms = factor == kInput ? side : factor == kKernel ? 3 : tile;
  Coefficients result{transposed ? terms : side, transposed ? side : terms, {}};
  for (int i = 0; i < side; ++i) {
    const bool finite = i < side - 1;
    double lagrange[kLargestSide] = {1}, scale = 1, power = 1;
    for (int k = 0; k < side - 1; ++k) {
      if (k == i) continue;
      for (int j = side - 1; j >= 0; --j) {
        lagrange[j] = (j ? lagrange[j - 1] : 0) - points[k] * lagrange[j];
      }
      if (finite) scale *= points[i] - points[k];
    }
    for (int j = 0; j < terms; power *= finite ? points[i] : 0, ++j) {
      const double value = finite ? power : j == terms - 1;
      (transposed ? result.at[j][i] : result.at[i][j]) =
          factor == kInput ? lagrange[j] / scale : value;
    }
  }
  return result;
}

// sum + row `i` of M times `values`. Once unrolled, the zeros of M cost nothing.
template <class V>
HSICD_INLINE V combine(const Coefficients& m, int i, const V* values, V sum) {
  HSICD_UNROLL for (int k = 0; k < m.columns; ++k) {
    if (m.at[i][k] != 0) sum += m.at[i][k] * values[k];
  }
  return sum;
}

// out = L in R' + bias, for pixels given by their addresses. It needs a vector's worth of channels,
// since the last vector overlaps the one before it.
template <int Height, int Width, Factor F, bool Transposed>
void sandwich(const float* const* in, float* const* out, Index channels, const float* bias) {
  static constexpr Coefficients left = coefficients(Height, F, Transposed);
  static constexpr Coefficients right = coefficients(Width, F, Transposed);
  constexpr Index kAhead = 32;  // The CPU cannot follow a hundred streams by itself.
  using V = Vector<>;
  for (Index next = 0; next < channels; next += kLanes) {
    const Index c = std::min(next, channels - kLanes);
    const V nothing = -V{}, offset = bias ? load<V>(bias + c) : nothing;  // Adding -0 folds away.
    V half[left.rows][right.columns];
    for (int j = 0; j < right.columns; ++j) {
      V column[left.columns];
      HSICD_UNROLL for (int i = 0; i < left.columns; ++i) {
        column[i] = load<V>(in[i * right.columns + j] + c);
        prefetch(in[i * right.columns + j] + c + kAhead);
      }
      HSICD_UNROLL for (int i = 0; i < left.rows; ++i) half[i][j] =
          combine(left, i, column, nothing);
    }
    for (int i = 0; i < left.rows; ++i) {
      V row[right.columns];
      HSICD_UNROLL for (int j = 0; j < right.columns; ++j) row[j] = half[i][j];
      HSICD_UNROLL for (int j = 0; j < right.rows; ++j) {
        store(out[i * right.rows + j] + c, combine(right, j, row, offset));
        prefetch(out[i * right.rows + j] + c + kAhead);
      }
    }
  }
}

// Between a tile's pixels, or a kernel's taps, and the planes of its spectrum.
struct Transform {
  decltype(&sandwich<3, 3, kInput, false>) to_planes, from_planes;
};

template <int Height, int Width, Factor F>
constexpr Transform kTransform{sandwich<Height, Width, F, false>, sandwich<Height, Width, F, true>};

template <Factor F>
constexpr Transform kByShape[3][3] = {
    {kTransform<3, 3, F>, kTransform<3, 4, F>, {}},
    {kTransform<4, 3, F>, kTransform<4, 4, F>, kTransform<4, 5, F>},
    {{}, kTransform<5, 4, F>, kTransform<5, 5, F>}};

inline Transform transform(Factor factor, Index height, Index width) {
  constexpr Transform of_kernels[] = {kTransform<3, 3, kKernel>, kTransform<4, 4, kKernel>,
                                      kTransform<5, 5, kKernel>};
  if (factor == kKernel) return of_kernels[height - kSmallestTile];
  const auto& table = factor == kInput ? kByShape<kInput> : kByShape<kOutput>;
  return table[height - kSmallestTile][width - kSmallestTile];
}

}  // namespace hsicd::winograd
