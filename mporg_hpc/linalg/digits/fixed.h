/* Fixed-point numbers of n digits: sum of digit[k] * 2^(-52 (k + 1)). See fixed.py. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#define BITS 52
#define MAX_DIGITS 19 /* so that the last digit is still a normal double */
#define BASE 4503599627370496.0

typedef __int128 wide;

/* The digits from `low` to before `high` hold all that is not zero. */
typedef struct { const int64_t *digits; int low, high; } number;

static inline number view(int n, const int64_t *x) {
    number a = {x, 0, n};
    while (a.high && !x[a.high - 1]) a.high--;
    while (a.low < a.high && !x[a.low]) a.low++;
    return a;
}

/* sum += a b. sum[c] has the weight of digit c + 1, and its last entry guards the rounding. */
static inline void accumulate(int n, wide *sum, number a, number b) {
    for (int p = a.low; p < a.high; p++) {
        int stop = b.high < n - p ? b.high : n - p;
        for (int q = b.low; q < stop; q++) sum[p + q] += (wide) a.digits[p] * b.digits[q];
    }
}

/* Round `sum` into digits between -2^51 and 2^51, and clear it. */
static inline void settle(int n, wide *sum, int64_t *out) {
    wide carry = 0;
    for (int c = n - 1; c >= 0; c--) {
        wide total = sum[c] + carry;
        carry = (total + ((wide) 1 << (BITS - 1))) >> BITS;
        if (c < n - 1) out[c + 1] = (int64_t) (total - carry * ((wide) 1 << BITS));
        sum[c] = 0;
    }
    out[0] = (int64_t) carry;
}

/* Carries come first, so that digits which cancel do so exactly. */
static inline double to_double(int n, const int64_t *x) {
    double value = 0;
    int64_t carry = 0;
    for (int k = n - 1; k > 0; k--) {
        int64_t total = x[k] + carry;
        carry = (total + ((int64_t) 1 << (BITS - 1))) >> BITS;
        value = (value + (double) (total - carry * ((int64_t) 1 << BITS))) * (1 / BASE);
    }
    return (value + (double) (x[0] + carry)) * (1 / BASE);
}

static inline void from_double(int n, double value, int64_t *out) {
    for (int k = 0; k < n; k++) {
        value *= BASE;
        out[k] = value ? llrint(value) : 0;
        value -= (double) out[k];
    }
}

/* out = a b + c d */
static inline void combine(int n, number a, number b, number c, number d, int64_t *out) {
    wide sum[MAX_DIGITS];
    memset(sum, 0, n * sizeof(wide));
    accumulate(n, sum, a, b);
    accumulate(n, sum, c, d);
    settle(n, sum, out);
}

static inline void multiply(int n, const int64_t *a, const int64_t *b, int64_t *out) {
    number zero = {a, 0, 0};
    combine(n, view(n, a), view(n, b), zero, zero, out);
}

/* out = factor x, for `count` numbers. The factor is two digits, moved by whole places. */
static void scale(int n, long count, double factor, const int64_t *x, int64_t *out) {
    int exponent, places;
    int64_t digits[3];
    wide sum[MAX_DIGITS + 2];
    frexp(factor, &exponent);
    places = (exponent + 40 * BITS + BITS - 1) / BITS - 40; /* |factor| < 2^(BITS places) */
    from_double(3, ldexp(factor, -BITS * places), digits);
    for (long i = 0; i < count; i++, x += n, out += n) {
        number a = view(n, x);
        if (!a.high) continue;
        unsigned __int128 over = 0; /* what lies above the first digit: it cancels, as the result is small */
        memset(sum, 0, (n + 1) * sizeof(wide));
        for (int p = a.low; p < a.high; p++)
            for (int q = 0; q < 3; q++) {
                int c = p + q - places;
                wide term = (wide) a.digits[p] * digits[q];
                if (c >= 0 && c < n) sum[c] += term;
                else if (c < 0 && c > -3) over += (unsigned __int128) term << (-c * BITS);
            }
        sum[0] = (wide) ((unsigned __int128) sum[0] + over);
        settle(n, sum, out);
    }
}

/* The cosine and sine of the angle with this tangent, by Newton's method for 1 / sqrt(1 + t^2). */
static void rotation(int n, double tangent, int64_t *cosine, int64_t *sine) {
    int64_t t[MAX_DIGITS], square[MAX_DIGITS], half[MAX_DIGITS], step[MAX_DIGITS];
    from_double(n, tangent, t);
    from_double(n, 0.5, half);
    multiply(n, t, t, square);
    square[0] += (int64_t) 1 << BITS;
    from_double(n, 1 / sqrt(1 + tangent * tangent), cosine);
    for (int bits = BITS - 3; bits < BITS * n; bits *= 2) {
        multiply(n, cosine, cosine, step);
        multiply(n, step, square, step);
        step[0] -= (int64_t) 1 << BITS;
        multiply(n, step, half, step);
        multiply(n, step, cosine, step);
        for (int k = 0; k < n; k++) cosine[k] -= step[k];
    }
    multiply(n, cosine, t, sine);
}

/* (x, y) = (c x - s y, s x + c y), for `count` pairs that lie `stride` numbers apart. */
static void rotate(int n, long count, long stride, int64_t *x, int64_t *y, const int64_t *cosine,
                   const int64_t *sine) {
    int64_t negated[MAX_DIGITS], first[MAX_DIGITS];
    for (int k = 0; k < n; k++) negated[k] = -sine[k];
    number c = view(n, cosine), s = view(n, sine), minus = view(n, negated);
    for (long i = 0; i < count; i++, x += stride * n, y += stride * n) {
        number a = view(n, x), b = view(n, y);
        if (!a.high && !b.high) continue;
        combine(n, c, a, minus, b, first);
        combine(n, s, a, c, b, y);
        memcpy(x, first, n * sizeof(int64_t));
    }
}
