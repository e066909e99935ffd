package main

import (
	"math"
	"math/rand/v2"
	"slices"
)

// permutations makes the smallest chance that alike can give 1 in 10,000.
const permutations = 9999

// A comparison is one figure of one case: its value in each real run, and under each
// seed. If the model is true, both are draws from one distribution, so every way of
// calling some of the values real is as likely as the actual one. Both tests rest on
// that alone, since the distributions are lumpy and the real runs few.
type comparison struct {
	real, seeds []float64
	// grain is a difference too small to matter. The tests are blind to it, which
	// makes no failure of a true model likelier.
	grain float64
}

// gap is how far all seeds lie above all real runs, or below them if negative.
func (c comparison) gap() float64 {
	return max(slices.Min(c.seeds)-slices.Max(c.real), 0) + min(slices.Max(c.seeds)-slices.Min(c.real), 0)
}

// isApart is the rank-sum test at its strictest level. A true model fails it at most
// twice in binomial(real+seeds, real) times. More seeds can only close a gap.
func (c comparison) isApart() bool { return math.Abs(c.gap()) > c.grain }

// alike returns the chance that a true model would differ from the real runs as much,
// over all cases together. It is a permutation test, within each case, of the summed
// energy distance, which grows with a difference in either place or spread.
func alike(cases []comparison) float64 {
	var pools []pool
	for _, c := range cases {
		p := pool{values: slices.Concat(c.real, c.seeds), real: len(c.real), grain: c.grain}
		if p.spread = p.meanDistance(p.values, p.values); p.spread > 0 {
			pools = append(pools, p)
		}
	}
	sum := func() (total float64) {
		for _, p := range pools {
			total += p.energy()
		}
		return total
	}
	const rounding = 1e-9
	actual, asGreat, random := sum(), 1, rand.New(rand.NewPCG(1, 1))
	for range permutations {
		for _, p := range pools {
			random.Shuffle(len(p.values), func(i, j int) { p.values[i], p.values[j] = p.values[j], p.values[i] })
		}
		if sum() >= actual-rounding {
			asGreat++
		}
	}
	return float64(asGreat) / (permutations + 1)
}

// A pool is a comparison's values, of which the first few are called real.
type pool struct {
	values        []float64
	real          int
	grain, spread float64
}

// energy is in units of the pool's own spread, so that every case has the same weight.
func (p pool) energy() float64 {
	real, seeds := p.values[:p.real], p.values[p.real:]
	return (2*p.meanDistance(real, seeds) - p.meanDistance(real, real) - p.meanDistance(seeds, seeds)) / (p.spread + p.grain)
}

func (p pool) meanDistance(a, b []float64) (mean float64) {
	for _, x := range a {
		for _, y := range b {
			mean += max(math.Abs(x-y)-p.grain, 0)
		}
	}
	return mean / float64(len(a)*len(b))
}
