package observe

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/sim/shadow"
)

const (
	// studentsT gives a range that holds 19 times in 20, for shadow.Groups groups.
	studentsT = 2.13
	// The rest were fitted to replays of synthetic traffic. Chance in how a server's pages are divided is worth
	// strayPages of memory. A shadow's other errors are allowed otherError of the reads, unless it differs from the server by less.
	strayPages, otherError = 4, 0.004
	// A shadow that follows a log cannot promote an item that is read again, as one larger cache would. So the
	// gain may be larger by this share.
	unpromotedShare = 0.15
)

// pointOf gives a shadow its range, which also allows for as much error as the shadow at today's size shows.
func pointOf(s *results.Stretch, m *results.ShadowMisses) results.CurvePoint {
	reads, today := float64(s.CheckedReads), ratio(s.CheckedMisses, s.CheckedReads)
	within := func(ratio float64) float64 { return min(max(ratio, 0), 1) }
	likely, curve, shown, doubt := within(m.Misses/reads), s.Shadows, 0.0, max(m.Doubtful, 0)/reads
	if model := find(curve, s.MemoryBytes, nil); model != nil {
		shown = model.Misses/reads - today
	} else {
		doubt += float64(unpromotedShare * max(today-likely, 0))
		curve = append([]results.ShadowMisses{{MemoryBytes: s.MemoryBytes, Misses: float64(s.CheckedMisses)}}, curve...)
	}
	pagesError := slopeAt(curve, m.MemoryBytes, reads) / reads * strayPages * results.MiB / float64(m.MemoryBytes)
	margin := floats.Norm([]float64{samplingMargin(m.Residuals) / reads, pagesError, shown, min(otherError, math.Abs(likely-today)+otherError/10)}, 2)
	return results.CurvePoint{
		MemoryBytes: m.MemoryBytes, MissRatio: likely, MissRatioRange: results.RangeOf(within(likely-margin-doubt), within(likely+margin)),
	}
}

// samplingMargin is by how many misses another sample of keys might differ.
func samplingMargin(residuals []int64) float64 {
	var total, squares float64
	for _, r := range residuals {
		total, squares = total+float64(r), squares+float64(float64(r)*float64(r))
	}
	groups := float64(max(len(residuals), 2))
	return studentsT * math.Sqrt(max(squares-total*total/groups, 0)*groups/(groups-1))
}

// addSizeResiduals allows for a sample whose items take a little more or less than its share of the memory. As
// residuals add up over periods, this error fades where the keys change, and stays where they do not.
func addSizeResiduals(p *period, groupBytes *[shadow.Groups]int64) {
	var total int64
	for _, bytes := range groupBytes {
		total += bytes
	}
	if total == 0 {
		return
	}
	for _, m := range p.shadows {
		// A smaller shadow holds fewer items, whose total size is less sure.
		slope := slopeAt(p.shadows, m.MemoryBytes, float64(p.reads)) * math.Sqrt(float64(p.memoryBytes)/float64(m.MemoryBytes))
		for group, bytes := range groupBytes {
			m.Residuals[group] += int64(math.Round(slope * (ratio(bytes, total) - 1.0/shadow.Groups)))
		}
	}
}

// slopeAt returns how many misses a change of memory is worth, for each unit of its logarithm. It is large only if
// the curve is steep on both sides, since a cliff between two shadows is seldom near either.
func slopeAt(shadows []results.ShadowMisses, memoryBytes int64, reads float64) float64 {
	curve := slices.DeleteFunc(slices.Clone(shadows), func(m results.ShadowMisses) bool { return m.Flags != nil })
	at := slices.IndexFunc(curve, func(m results.ShadowMisses) bool { return m.MemoryBytes == memoryBytes })
	if at < 0 || len(curve) < 2 {
		return 0
	}
	towards := func(near int) float64 {
		return math.Abs((curve[near].Misses - curve[at].Misses) / math.Log(float64(curve[near].MemoryBytes)/float64(memoryBytes)))
	}
	// Beyond its ends the curve is taken to go on, as far as there are hits or misses left.
	beyond := func(slope, left float64) float64 { return math.Sqrt(slope * min(slope, max(left, 0)/math.Ln2)) }
	switch at {
	case 0:
		return beyond(towards(1), reads-curve[at].Misses)
	case len(curve) - 1:
		return beyond(towards(at-1), curve[at].Misses)
	}
	return math.Sqrt(towards(at-1) * towards(at+1))
}
