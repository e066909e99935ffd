package main

import (
	"math/rand/v2"
	"testing"
)

// drawCases gives 20 cases of 3 real runs and 8 seeds.
func drawCases(random *rand.Rand, real, seed func(*rand.Rand) float64) []comparison {
	cases := make([]comparison, 20)
	for i := range cases {
		for range 3 {
			cases[i].real = append(cases[i].real, real(random))
		}
		for range 8 {
			cases[i].seeds = append(cases[i].seeds, seed(random))
		}
	}
	return cases
}

// lumpy is a count of items: near one value, or another if a page went elsewhere.
func lumpy(random *rand.Rand) float64 { return float64(6*random.IntN(2)) + random.NormFloat64() }

func TestThePooledTestFindsAFaultInPlaceOrSpread(t *testing.T) {
	for name, c := range map[string]struct {
		seed  func(*rand.Rand) float64
		fails bool
	}{
		"true":                     {lumpy, false},
		"shifted within its range": {func(r *rand.Rand) float64 { return lumpy(r) + 2.5 }, true},
		"right only in the mean":   {func(*rand.Rand) float64 { return 3 }, true},
		"stuck in one lump":        {(*rand.Rand).NormFloat64, true},
		"too wide":                 {func(r *rand.Rand) float64 { return 3 + 8*(lumpy(r)-3) }, true},
	} {
		if chance := alike(drawCases(rand.New(rand.NewPCG(1, 2)), lumpy, c.seed)); chance < leastChance != c.fails {
			t.Errorf("%s: chance %v", name, chance)
		}
	}
}

func TestATrueModelIsApartAsSeldomAsStated(t *testing.T) {
	const rounds, ways = 2000, 165 // of choosing 3 in 11
	random, apart, cases := rand.New(rand.NewPCG(1, 2)), 0, 0
	for range rounds {
		for _, c := range drawCases(random, lumpy, lumpy) {
			if cases++; c.isApart() {
				apart++
			}
		}
	}
	if want := 2 * cases / ways; apart < want*8/10 || apart > want*12/10 {
		t.Errorf("%d of %d are apart, want about %d", apart, cases, want)
	}
}

func TestADifferenceWithinTheGrainIsNone(t *testing.T) {
	for grain, fails := range map[float64]bool{0.9: true, 1: false} {
		cases := drawCases(nil, func(*rand.Rand) float64 { return 10 }, func(*rand.Rand) float64 { return 11 })
		for i := range cases {
			cases[i].grain = grain
		}
		if cases[0].isApart() != fails || alike(cases) < leastChance != fails {
			t.Errorf("grain %v: apart %v, chance %v", grain, cases[0].isApart(), alike(cases))
		}
	}
}
