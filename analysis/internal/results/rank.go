package results

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

const (
	// CloseCall is the most that real memcached's miss ratio has been seen to
	// differ from itself. A smaller lead needs several seeds behind it.
	CloseCall = 0.005
	// Whatever the seeds show, a difference is a tie if it is under both of
	// these: real memcached does not repeat itself more closely.
	leastDifference         = 0.0005
	leastRelativeDifference = 0.005
	// ratioScale is the precision of a Spread's mean and deviation.
	ratioScale = 1e9
)

// SpreadOf summarises at least one ratio. gonum's sums differ in the last bit
// from one CPU to another, so they are rounded before they decide anything.
func SpreadOf(ratios []float64) Spread {
	s := Spread{Seeds: len(ratios), Mean: ratios[0], Min: floats.Min(ratios), Max: floats.Max(ratios)}
	if s.Min < s.Max {
		mean, deviation := stat.MeanStdDev(ratios, nil)
		s.Mean, s.StdDev = math.Round(mean*ratioScale)/ratioScale, math.Round(deviation*ratioScale)/ratioScale
	}
	return s
}

// Beats reports whether s is lower than other by more than either one's spread.
func Beats(s Spread, other Spread) bool {
	least := min(leastDifference, float64(leastRelativeDifference*other.Mean))
	return other.Mean-s.Mean > max(s.Max-s.Min, other.Max-other.Min, least)
}

// BaselineIn returns the setting that the others are compared with.
func BaselineIn(settings []Setting) (baseline Setting) {
	for _, s := range settings {
		if s.Current || s.Defaults && !baseline.Current {
			baseline = s
		}
	}
	return baseline
}

// Is reports whether two settings have the same flags.
func (s Setting) Is(other Setting) bool { return slices.Equal(s.Flags, other.Flags) }

// Rank sorts settings, best first, and fills in Rank, Tie and Change. A setting
// shares a rank only if it ties with that rank's first, so that a chain of small
// differences does not become one large tie.
func Rank(settings []Setting) {
	slices.SortStableFunc(settings, func(a, b Setting) int { return cmp.Compare(a.MissRatio.Mean, b.MissRatio.Mean) })
	baseline := BaselineIn(settings).MissRatio.Mean
	leader := 0
	for i := range settings {
		s := &settings[i]
		if Beats(settings[leader].MissRatio, s.MissRatio) {
			leader = i
		}
		s.Rank, s.Tie = leader+1, i != leader
		settings[leader].Tie = s.Tie
		s.Change = s.MissRatio.Mean - baseline
	}
}
