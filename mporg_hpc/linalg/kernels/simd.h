/* Loops on matrices so small that a BLAS call costs more than its arithmetic. */

#include <stdlib.h> /* defines __GLIBC__ */

/* One binary serves every x86-64 node: the loader picks the variant that the processor can run. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define KERNEL __attribute__((target_clones("fma", "default"))) static
#define MASKED_KERNEL __attribute__((target("avx512f"))) static
#include <immintrin.h>
#endif
#endif
#ifndef KERNEL
#define KERNEL static
#endif

typedef double wide __attribute__((vector_size(32), aligned(8), may_alias));
typedef double narrow __attribute__((vector_size(16), aligned(8), may_alias));

/* ROWS x COUNT registers of the given TYPE, summed over the inner index. */
#define TILE(TYPE, ROWS, COUNT)                                                  \
    {                                                                            \
        TYPE sum[ROWS][COUNT];                                                   \
        for (int r = 0; r < ROWS; r++)                                           \
            for (int v = 0; v < COUNT; v++) sum[r][v] = (TYPE){0};               \
        for (long l = 0; l < k; l++) {                                           \
            const TYPE *from = (const TYPE *)(b + l * ldb + j);                  \
            for (int r = 0; r < ROWS; r++)                                       \
                for (int v = 0; v < COUNT; v++)                                  \
                    sum[r][v] += a[(i + r) * a_row + l * a_column] * from[v];    \
        }                                                                        \
        for (int r = 0; r < ROWS; r++) {                                         \
            TYPE *to = (TYPE *)(c + (i + r) * ldc + j);                          \
            for (int v = 0; v < COUNT; v++)                                      \
                to[v] = add ? to[v] + alpha * sum[r][v] : alpha * sum[r][v];     \
        }                                                                        \
    }

#define STRIP(ROWS)                                  \
    for (; i + ROWS <= m; i += ROWS) {               \
        long j = 0;                                  \
        for (; j + 8 <= n; j += 8) TILE(wide, ROWS, 2)   \
        for (; j + 4 <= n; j += 4) TILE(wide, ROWS, 1)   \
        for (; j + 2 <= n; j += 2) TILE(narrow, ROWS, 1) \
        for (; j < n; j++) TILE(double, ROWS, 1)         \
    }

#define PRODUCT_PARAMETERS                                                                 \
    long m, long n, long k, double alpha, const double *a, long a_row, long a_column,      \
        const double *b, long ldb, int add, double *c, long ldc
#define PRODUCT_ARGUMENTS m, n, k, alpha, a, a_row, a_column, b, ldb, add, c, ldc

KERNEL void plain_product(PRODUCT_PARAMETERS) {
    long i = 0;
    STRIP(4)
    STRIP(2)
    STRIP(1)
}

#ifdef MASKED_KERNEL
/* With AVX-512, a mask on the last register serves any number of columns in one pass. */
#define MASKED_TILE(ROWS, COUNT)                                                           \
    {                                                                                      \
        __mmask8 mask[COUNT];                                                              \
        __m512d sum[ROWS][COUNT], from[COUNT];                                             \
        for (int v = 0; v < COUNT; v++) {                                                  \
            mask[v] = v < COUNT - 1 || n - j >= 8 * COUNT ? 255 : (1 << (n - j) % 8) - 1;  \
            for (int r = 0; r < ROWS; r++) sum[r][v] = (__m512d){0};                       \
        }                                                                                  \
        for (long l = 0; l < k; l++) {                                                     \
            for (int v = 0; v < COUNT; v++)                                                \
                from[v] = _mm512_maskz_loadu_pd(mask[v], b + l * ldb + j + 8 * v);         \
            for (int r = 0; r < ROWS; r++)                                                 \
                for (int v = 0; v < COUNT; v++)                                            \
                    sum[r][v] += a[(i + r) * a_row + l * a_column] * from[v];              \
        }                                                                                  \
        /* All loads come before any store: a load waits for a masked store that it overlaps. */ \
        _Pragma("GCC unroll 8") for (int r = 0; r < ROWS; r++)                             \
            for (int v = 0; v < COUNT; v++)                                                \
                sum[r][v] = alpha * sum[r][v] +                                            \
                    _mm512_maskz_loadu_pd(add ? mask[v] : 0, c + (i + r) * ldc + j + 8 * v); \
        _Pragma("GCC unroll 8") for (int r = 0; r < ROWS; r++)                             \
            for (int v = 0; v < COUNT; v++)                                                \
                _mm512_mask_storeu_pd(c + (i + r) * ldc + j + 8 * v, mask[v], sum[r][v]);  \
    }

#define MASKED_STRIP(ROWS)                                \
    for (; i + ROWS <= m; i += ROWS) {                    \
        long j = 0;                                       \
        for (; j + 8 < n; j += 16) MASKED_TILE(ROWS, 2)   \
        if (j < n) MASKED_TILE(ROWS, 1)                   \
    }

MASKED_KERNEL void masked_product(PRODUCT_PARAMETERS) {
    long i = 0;
    MASKED_STRIP(8)
    MASKED_STRIP(4)
    MASKED_STRIP(2)
    MASKED_STRIP(1)
}
#endif

/* c (m x n) = alpha a b, plus c if `add`. Only a may have a stride between its columns. */
static inline void small_product(PRODUCT_PARAMETERS) {
#ifdef MASKED_KERNEL
    if (n > 4 && __builtin_cpu_supports("avx512f")) {
        masked_product(PRODUCT_ARGUMENTS);
        return;
    }
#endif
    plain_product(PRODUCT_ARGUMENTS);
}

/* The number of multiplications from which BLAS is faster. */
static inline long small_product_limit(void) {
#ifdef MASKED_KERNEL
    if (__builtin_cpu_supports("avx512f")) return 1 << 18;
#endif
    return 1 << 14;
}

KERNEL double dot(long n, const double *x, const double *y) {
    wide even = {0}, odd = {0};
    long i = 0;
    for (; i + 8 <= n; i += 8) {
        even += *(const wide *)(x + i) * *(const wide *)(y + i);
        odd += *(const wide *)(x + i + 4) * *(const wide *)(y + i + 4);
    }
    even += odd;
    double sum = (even[0] + even[1]) + (even[2] + even[3]);
    for (; i < n; i++) sum += x[i] * y[i];
    return sum;
}

/* y += alpha x */
KERNEL void axpy(long n, double alpha, const double *restrict x, double *restrict y) {
    for (long i = 0; i < n; i++) y[i] += alpha * x[i];
}

/* y = factor (diagonal - shift) x - minus, for n rows of `width` columns. `minus` may be null. */
KERNEL void scale_rows(long n, long width, const double *diagonal, double shift, double factor,
                       const double *restrict x, const double *restrict minus,
                       double *restrict y) {
    if (width == 1)
        for (long i = 0; i < n; i++) y[i] = factor * (diagonal[i] - shift) * x[i];
    else
        for (long i = 0; i < n; i++) {
            double weight = factor * (diagonal[i] - shift);
            for (long j = i * width; j < (i + 1) * width; j++) y[j] = weight * x[j];
        }
    if (minus)
        for (long i = 0; i < n * width; i++) y[i] -= minus[i];
}
