package shadow

import (
	"math"
	"time"
)

// longestForecast is as far ahead as a rate is worth extending.
const longestForecast = 365 * 24 * time.Hour

// forecast returns the nanoseconds until the sooner of the two ways to settle, at their recent rates.
func (s *Set) forecast(shadow int, neededTurnover float64, half, quarter, now mark) float64 {
	soonest, span := untilTurnover(shadow, neededTurnover, quarter, now), float64(now.At-quarter.At)
	before, lately := doubtBetween(half, quarter, shadow), doubtBetween(quarter, now, shadow)
	switch sampled := float64(now.SampledReads - quarter.SampledReads); {
	case s.caches[shadow].IsSeeded || sampled == 0:
	case lately <= mostDoubt:
		soonest = min(soonest, 4*span*(leastSampledReads/sampled-1))
	case lately < before:
		soonest = min(soonest, span*math.Log(lately/mostDoubt)/math.Log(before/lately))
	}
	if lapse, lapses := s.untilAllExpire(); lapses && lapse > 0 && !s.caches[shadow].IsSeeded {
		soonest = min(soonest, float64(lapse+(s.Now-s.Began+lapse)/3))
	}
	return soonest
}

// untilTurnover is in nanoseconds, and is infinite for a shadow that is making no progress.
func untilTurnover(shadow int, turnover float64, from, now mark) float64 {
	if gained := now.Progress[shadow] - from.Progress[shadow]; gained > 0 {
		return float64(now.At-from.At) * (1 + turnover - now.Progress[shadow]) / gained
	}
	return math.Inf(1)
}

// wholeSeconds returns 0 for a forecast that is out of sight.
func wholeSeconds(forecastNanos float64) float64 {
	if forecastNanos > float64(longestForecast) {
		return 0
	}
	return max(math.Round(forecastNanos/float64(time.Second)), 1)
}

// untilAllExpire returns how soon every item from before the start will have expired, if all do.
func (s *Set) untilAllExpire() (longest time.Duration, allDo bool) {
	for _, f := range s.Families {
		if f.Habits.HasNoTTL {
			return 0, false
		}
		longest = max(longest, time.Duration(f.Habits.LongestTTLSeconds)*time.Second)
	}
	return longest - (s.Now - s.Began), true
}
