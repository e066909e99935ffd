// Package synth holds the distributions behind synthetic workloads.
//
// Its results are the same on every CPU: package math's Exp and Log are not,
// so it has its own, and every product is wrapped in float64() to keep the
// compiler from fusing it with a sum.
package synth

import (
	"math"
	"math/bits"
)

// Random is a SplitMix64 generator; its value is its state.
type Random uint64

// Uint64 returns the next 64 bits.
func (r *Random) Uint64() uint64 {
	*r += 0x9e3779b97f4a7c15
	return Mix(uint64(*r))
}

// Below returns a number from 0 to n-1.
func (r *Random) Below(n uint64) uint64 {
	high, _ := bits.Mul64(r.Uint64(), n)
	return high
}

// Unit returns a number strictly between 0 and 1.
func (r *Random) Unit() float64 { return float64((float64(r.Uint64()>>12) + 0.5) / (1 << 52)) }

// Exponential returns a draw with mean 1.
func (r *Random) Exponential() float64 { return -log(r.Unit()) }

// normal returns a standard normal draw, by the polar method.
func (r *Random) normal() float64 {
	for {
		x, y := float64(2*r.Unit())-1, float64(2*r.Unit())-1
		if s := float64(x*x) + float64(y*y); s < 1 {
			return float64(x * math.Sqrt(float64(-2*log(s))/s))
		}
	}
}

// Mix scrambles x, one to one.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// log sums the series for 2 atanh((m-1)/(m+1)) on the mantissa m.
func log(x float64) float64 {
	mantissa, exponent := math.Frexp(x)
	if mantissa < math.Sqrt2/2 {
		mantissa, exponent = mantissa+mantissa, exponent-1
	}
	z := (mantissa - 1) / (mantissa + 1)
	square, sum := float64(z*z), 0.0
	for n := 19.0; n > 0; n -= 2 {
		sum = float64(sum*square) + 2/n
	}
	return float64(z*sum) + float64(float64(exponent)*math.Ln2)
}

// exp sums the Taylor series on what is left after taking out a power of two.
func exp(x float64) float64 {
	x = min(max(x, -700), 700)
	twos := math.Floor(x / math.Ln2)
	rest, sum := x-float64(twos*math.Ln2), 1.0
	for n := 18.0; n > 0; n-- {
		sum = 1 + float64(sum*rest)/n
	}
	return math.Ldexp(sum, int(twos))
}

func pow(x, y float64) float64 { return exp(float64(y * log(x))) }
