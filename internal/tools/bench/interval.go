//go:build linux

package main

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// An estimate is a ratio with its 95% interval.
type estimate struct{ ratio, low, high float64 }

const resamples = 400

// bootstrap draws whole rounds, because the requests of one share its stalls.
func bootstrap[R any](rounds []R, ratioOf func([]R) float64) estimate {
	random := rand.New(rand.NewPCG(1, 0))
	drawn, ratios := make([]R, len(rounds)), make([]float64, resamples)
	for i := range ratios {
		for j := range drawn {
			drawn[j] = rounds[random.IntN(len(rounds))]
		}
		ratios[i] = ratioOf(drawn)
	}
	slices.Sort(ratios)
	return estimate{ratioOf(rounds), stat.Quantile(0.025, stat.Empirical, ratios, nil), stat.Quantile(0.975, stat.Empirical, ratios, nil)}
}

func (e estimate) String() string {
	return fmt.Sprintf("%s [%.2f, %.2f]", times(e.ratio), e.low, e.high)
}

// verdict judges the whole interval.
func (e estimate) verdict(goal target) string {
	if verdict := goal.verdict(e.low, times); verdict == goal.verdict(e.high, times) {
		return verdict
	}
	return goal.describe(times) + ", unresolved"
}
