package observe

import (
	"cmp"
	"slices"
	"time"

	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/internal/base/explanation"
	"github.com/slablab/slablab/sim/shadow"
)

const (
	// adviceTime is the most of the history that advice rests on.
	adviceTime = 7 * day
	// A shadow that has only just settled would shorten the stretch of all the others. So it waits until it
	// covers this share of what the longest does, or enoughCover, and at least leastCoverReads and leastCoverSeconds.
	leastCoverReads, leastCoverSeconds = 2000, 10
	leastCoverShare, enoughCover       = 0.1, time.Hour
	// An hour is judged if half of it was checked. Of those within nearlyWorst of the worst, the one with most shadows stands for it.
	leastHourSeconds, nearlyWorst = secondsPerHour / 2, 0.95
)

// Figures is what a History says about the latest stretch that its settled shadows cover.
type Figures struct {
	results.Observation
	// Reads and Misses are the server's in that stretch or, if no shadow has a figure, in its last week.
	Reads, Misses int64
	// Explanation is of the same time.
	Explanation results.Explanation
	// Check compares today's shadow with the server over that stretch, unless the latest check failed. It may be nil.
	Check *results.Check
	// Curve has the server's own miss ratio, and those of the shadows with today's classes. It is empty if they have no figures.
	Curve []results.CurvePoint
}

// Figures sums the history up.
func (h *History) Figures() *Figures {
	f := &Figures{Check: h.Check, Observation: results.Observation{
		Via: h.Via, Seconds: h.SinceSeconds, UpdatedAt: time.Unix(h.UpdatedUnix, 0).UTC().Format(time.RFC3339), Trouble: h.Trouble,
		Sample: h.Sample, Hours: []results.Hour{}, Gaps: append([]results.Gap{}, h.Gaps...),
	}}
	all := h.Stretches
	if h.Open.Seconds > 0 {
		all = append(slices.Clip(all), h.Open)
	}
	recent := slices.DeleteFunc(slices.Clone(all), func(s results.Stretch) bool { return s.SinceSeconds < h.SinceSeconds-adviceTime.Seconds() })
	covered := h.latestCovered(recent)
	sum := join(covered)
	isWithheld := h.Check != nil && !h.Check.Agrees
	if f.Reads, f.Misses, f.StretchSeconds = sum.Reads, sum.Misses, sum.Seconds; sum.CheckedReads < leastCoverReads || sum.CheckedSeconds < leastCoverSeconds || isWithheld {
		sum.Shadows = nil
	} else {
		f.Reads, f.Misses, f.StretchSeconds = sum.CheckedReads, sum.CheckedMisses, sum.CheckedSeconds
		f.Curve, f.Check = curveOf(&sum), checkOf(&sum, h.Via)
		f.WorstHour = worstHour(hoursOf(slices.DeleteFunc(recent, func(s results.Stretch) bool { return s.MemoryBytes != sum.MemoryBytes })), sum.MemoryBytes)
	}
	if len(sum.Families) > 0 {
		slices.SortStableFunc(sum.Families, func(a, b results.Family) int {
			return cmp.Or(cmp.Compare(b.GetMisses, a.GetMisses), cmp.Compare(b.MemoryBytes, a.MemoryBytes))
		})
		f.Explanation = results.Explanation{Families: sum.Families, MissCauses: new(explanation.Sum(sum.Families))}
		if h.Sample < 1 {
			f.Explanation.CauseSample = h.Sample
		}
	}
	f.Shadows = describe(h.Shadows, &sum)
	for _, hour := range hoursOf(all) {
		f.Hours = append(f.Hours, hour.Hour)
	}
	return f
}

// latestCovered returns the stretches of this epoch that all the shadows with enough cover have, or else all of the epoch's.
func (h *History) latestCovered(stretches []results.Stretch) []results.Stretch {
	epoch := slices.DeleteFunc(slices.Clone(stretches), func(s results.Stretch) bool { return s.Epoch != h.Epoch })
	var longest, cover float64
	for _, s := range epoch {
		longest += s.CheckedSeconds
	}
	if longest == 0 {
		return epoch
	}
	// Shadows only ever join within an epoch, so the stretch in which there is enough cover has the ones to use.
	first := len(epoch)
	for reads := int64(0); first > 0 && (cover < min(max(leastCoverShare*longest, leastCoverSeconds), enoughCover.Seconds()) || reads < leastCoverReads); {
		first--
		cover, reads = cover+epoch[first].CheckedSeconds, reads+epoch[first].CheckedReads
	}
	for first > 0 && len(epoch[first-1].Shadows) >= len(epoch[first].Shadows) {
		first--
	}
	return epoch[first:]
}

// join adds up stretches. It keeps the shadows that all those with a checked part have.
func join(stretches []results.Stretch) (sum results.Stretch) {
	for _, s := range stretches {
		if s.CheckedReads > 0 {
			if sum.CheckedReads == 0 {
				for _, m := range s.Shadows {
					sum.Shadows = append(sum.Shadows, results.ShadowMisses{MemoryBytes: m.MemoryBytes, Flags: m.Flags})
				}
			}
			sum.Shadows = slices.DeleteFunc(sum.Shadows, func(m results.ShadowMisses) bool { return find(s.Shadows, m.MemoryBytes, m.Flags) == nil })
			for i, m := range sum.Shadows {
				addMisses(&sum.Shadows[i], find(s.Shadows, m.MemoryBytes, m.Flags))
			}
		}
		sum.MemoryBytes, sum.Seconds, sum.Reads, sum.Misses = s.MemoryBytes, sum.Seconds+s.Seconds, sum.Reads+s.Reads, sum.Misses+s.Misses
		sum.CheckedSeconds, sum.CheckedReads, sum.CheckedMisses = sum.CheckedSeconds+s.CheckedSeconds, sum.CheckedReads+s.CheckedReads, sum.CheckedMisses+s.CheckedMisses
		sum.Families = addFamilies(sum.Families, s.Families)
	}
	return sum
}

func curveOf(s *results.Stretch) []results.CurvePoint {
	if s.CheckedReads == 0 {
		return nil
	}
	curve := []results.CurvePoint{{MemoryBytes: s.MemoryBytes, MissRatio: ratio(s.CheckedMisses, s.CheckedReads)}}
	for i, m := range s.Shadows {
		if m.Flags == nil && m.MemoryBytes != s.MemoryBytes {
			curve = append(curve, pointOf(s, &s.Shadows[i]))
		}
	}
	slices.SortFunc(curve, func(a, b results.CurvePoint) int { return cmp.Compare(a.MemoryBytes, b.MemoryBytes) })
	return curve
}

func checkOf(s *results.Stretch, via string) *results.Check {
	c := &results.Check{
		Via: via, Counted: true, Agrees: true, WindowSeconds: s.CheckedSeconds, ServerReads: s.CheckedReads, ModelReads: s.CheckedReads,
		ServerMissRatio: ratio(s.CheckedMisses, s.CheckedReads),
	}
	c.ModelMissRatio = c.ServerMissRatio
	if model := find(s.Shadows, s.MemoryBytes, nil); model != nil {
		c.ModelMissRatio = pointOf(s, model).MissRatio
		c.Tolerance = results.Tolerance(c.ServerMissRatio) + samplingMargin(model.Residuals)/float64(s.CheckedReads)
	}
	return c
}

// describe gives a figure to each shadow that a stretch has.
func describe(states []shadow.State, s *results.Stretch) (shadows []results.Shadow) {
	for _, state := range states {
		described := results.Shadow{MemoryBytes: state.MemoryBytes, Flags: state.Flags, IsSettled: state.IsSettled, SettlesInSeconds: state.SettlesInSeconds}
		if m := find(s.Shadows, state.MemoryBytes, state.Flags); m != nil && state.IsSettled {
			point := pointOf(s, m)
			described.MissRatio, described.MissRatioRange = &point.MissRatio, point.MissRatioRange
		} else if len(s.Shadows) > 0 { // the check holds
			described.GainSoFar = state.GainSoFar
		}
		shadows = append(shadows, described)
	}
	return shadows
}

type checkedHour struct {
	results.Hour
	checkedSeconds float64
}

func hoursOf(stretches []results.Stretch) (hours []checkedHour) {
	for len(stretches) > 0 {
		first, n := stretches[0], 1
		for n < len(stretches) && stretches[n].StartUnix/secondsPerHour == first.StartUnix/secondsPerHour && stretches[n].MemoryBytes == first.MemoryBytes {
			n++
		}
		sum := join(stretches[:n])
		hour := results.Hour{
			StartUnix: first.StartUnix / secondsPerHour * secondsPerHour, Seconds: sum.Seconds, Reads: sum.Reads, Misses: sum.Misses,
			MissCauses: explanation.Sum(sum.Families), FamilyMisses: map[string]int64{}, Curve: curveOf(&sum),
		}
		for _, f := range sum.Families {
			if f.GetMisses > 0 {
				hour.FamilyMisses[f.Name] = f.GetMisses
			}
		}
		hours, stretches = append(hours, checkedHour{hour, sum.CheckedSeconds}), stretches[n:]
	}
	return hours
}

// worstHour goes by the number of misses, since that is the load on whatever stands behind the cache.
func worstHour(hours []checkedHour, memoryBytes int64) (worst *results.Hour) {
	hours = slices.DeleteFunc(hours, func(h checkedHour) bool {
		return h.checkedSeconds < leastHourSeconds || len(h.Curve) == 0 || h.Curve[len(h.Curve)-1].MemoryBytes <= memoryBytes
	})
	if len(hours) < 2 {
		return nil
	}
	rate := func(h checkedHour) float64 { return float64(h.Misses) / h.Seconds }
	slices.SortStableFunc(hours, func(a, b checkedHour) int { return cmp.Compare(rate(b), rate(a)) })
	for i, h := range hours {
		if worst == nil || rate(h) >= nearlyWorst*rate(hours[0]) && len(h.Curve) > len(worst.Curve) {
			worst = &hours[i].Hour
		}
	}
	return worst
}
