package shadow

import (
	"math"
	"slices"
	"time"

	"github.com/slablab/slablab/server"
)

// A shadow begins empty, so at first it misses keys that a cache of its size would have kept from before. Once
// it has turned over it would have lost those anyway, but it may still evict other keys than an older cache would.
// It has settled when such doubtful misses have become rare, or when it is mature: it has evicted so much that its
// start no longer shows.
//
// How much that takes depends on the traffic, since memcached's WARM list is slow to gather the keys
// of middling popularity. So the shadow at today's size finds out, by how long it differs from the server.
const (
	// A shadow's turnover is what it has evicted, over what it holds. At leastTurnover it would have lost the
	// unused items from before its start. One that began with another's items must replace them all.
	leastTurnover, seededTurnover = 0.5, 1.5
	// mostExcess is the share of the reads by which today's shadow may differ from the server, over the last half of the
	// time. In a shadow that hardly evicts, or after mostTurnover, an excess has some other cause. It is then
	// left to the check against the server.
	mostExcess, slightTurnover, mostTurnover = 0.004, 0.05, 8
	// mostDoubt is the share of the reads that may be doubtful, over the last quarter of the time.
	mostDoubt = 0.002
	// leastSampledReads in that quarter are needed to tell.
	leastSampledReads = 2000
	// mostMarks bounds the record of that time. Older marks are thinned out.
	mostMarks = 128
	// longestHarmlessGap allows for a checkpoint's age and a restart.
	longestHarmlessGap = 15 * time.Minute
)

// mark holds running totals at the end of a period, since the shadows began to settle.
type mark struct {
	At           time.Duration        `json:"at_ns"`
	Reads        int64                `json:"reads"`
	SampledReads int64                `json:"sampled_reads"`
	Doubtful     [mostShadows]float64 `json:"doubtful"`
	// Excess is a shadow's misses less the server's. It is not used with a log.
	Excess [mostShadows]float64 `json:"excess"`
	// Progress rises to 1 as a shadow fills, and then by its turnover.
	Progress [mostShadows]float64 `json:"progress"`
}

// Skip says that the requests of some time were not seen. After a long gap the shadows keep their
// items, but must settle again.
func (s *Set) Skip(gap time.Duration) {
	if gap > longestHarmlessGap {
		s.unsettle()
	}
}

// Epoch counts the times that the shadows have had to settle again.
func (s *Set) Epoch() int64 { return s.Epochs }

func (s *Set) unsettle() {
	s.Began, s.Marks, s.Epochs, s.MatureTurnover = s.Now, nil, s.Epochs+1, 0
	for _, c := range s.caches {
		c.node.Server().Stats(&c.stats)
		c.IsSettled, c.HasTurnedOver, c.IsMature, c.SettlesInSeconds, c.GainSoFar, c.LostBytes = false, false, false, 0, 0, -c.evictedBytes()
	}
}

func (s *Set) settle(p *Period) {
	now := s.addMark(p)
	since := now.At - s.Marks[0].At
	half, quarter := s.markBefore(now.At-since/2), s.markBefore(now.At-since/4)
	turnover, isKnown := s.matureTurnover(half, quarter, now)
	var untilKnown float64 // no shadow settles before today's
	if today := s.today(); !isKnown && today.HasTurnedOver {
		untilKnown = untilTurnover(slices.Index(s.caches, today), turnover, quarter, now)
	}
	for i, c := range s.caches {
		needed := turnover
		if c.IsSeeded {
			needed = seededTurnover
		}
		c.IsMature = c.IsMature || (isKnown || c.IsSeeded) && c.turnover() >= needed
		// Where the server evicts, a shadow of other classes must show how its own pages come to be divided.
		if c.IsSettled = c.IsSettled || c.IsMature || isKnown && isClear(quarter, now, i) && (!c.IsSeeded || !s.HasEvicted); c.IsSettled {
			c.IsMature, c.SettlesInSeconds, c.GainSoFar = c.IsMature || c.HasTurnedOver, 0, 0
		} else {
			c.SettlesInSeconds = wholeSeconds(max(s.forecast(i, needed, half, quarter, now), untilKnown))
			c.GainSoFar = s.gainBetween(quarter, now, i)
		}
	}
}

// addMark brings the shadows up to the present, and adds a period to the totals.
func (s *Set) addMark(p *Period) mark {
	now := mark{At: s.Now}
	if len(s.Marks) > 0 {
		now = s.Marks[len(s.Marks)-1]
		now.At, now.Reads, now.SampledReads = s.Now, now.Reads+p.Reads, now.SampledReads+s.census.sampledReads()
	}
	for i, c := range s.caches {
		s.step(c)
		c.node.Server().Stats(&c.stats)
		filled := min(float64(c.heldBytes())/float64(c.config.MemoryBytes()), 1)
		now.Doubtful[i], now.Progress[i] = now.Doubtful[i]+c.tally.newDoubt, filled+c.turnover()
		now.Excess[i] += p.Estimates[i].Misses - float64(p.Misses)
		c.HasTurnedOver = c.HasTurnedOver || c.turnover() >= leastTurnover
		c.noteTurnedClasses()
	}
	if s.Marks = append(s.Marks, now); len(s.Marks) > mostMarks {
		s.thinMarks()
	}
	return now
}

// matureTurnover returns the turnover at which today's shadow caught up with the server, or else a forecast of it.
func (s *Set) matureTurnover(half, quarter, now mark) (turnover float64, isKnown bool) {
	today := s.today()
	if today == nil || s.MatureTurnover > 0 { // shadows of a log only add to the server, which is mature
		return max(s.MatureTurnover, leastTurnover), true
	}
	at := slices.Index(s.caches, today)
	turnover, excess, isClear := today.turnover(), math.Abs(excessBetween(half, now, at)), isClear(quarter, now, at)
	// The excess may swing below zero before it ends, so its two quarters must not cancel.
	swing := math.Abs(excessBetween(half, quarter, at) - excessBetween(quarter, now, at))
	hasCaughtUp := excess <= mostExcess && swing <= 2*mostExcess && now.SampledReads-half.SampledReads >= leastSampledReads
	switch {
	case hasCaughtUp && (isClear || today.HasTurnedOver), isClear && turnover < slightTurnover, turnover >= mostTurnover:
		s.MatureTurnover = min(max(turnover, leastTurnover), mostTurnover)
		return s.MatureTurnover, true
	case today.HasTurnedOver: // the excess falls about as the time grows
		return min(float64((1+turnover)*max(excess/mostExcess, 1))-1, mostTurnover), false
	}
	return mostTurnover / 2, false
}

func (c *cache) turnover() float64 {
	return float64(c.LostBytes+c.evictedBytes()) / float64(max(c.heldBytes(), 1))
}

func (c *cache) noteTurnedClasses() {
	for i, class := range c.stats.Classes {
		if evicted := class.Departures[server.Evicted]; float64(evicted) > leastTurnover*float64(class.Pages*c.scale[i].chunksPerPage) {
			c.TurnedClasses |= 1 << i
		}
	}
}

// thinMarks drops the mark that is nearest to its neighbours, but never the first or the last.
func (s *Set) thinMarks() {
	nearest := 1
	for i := 2; i < len(s.Marks)-1; i++ {
		if s.Marks[i+1].At-s.Marks[i-1].At < s.Marks[nearest+1].At-s.Marks[nearest-1].At {
			nearest = i
		}
	}
	s.Marks = slices.Delete(s.Marks, nearest, nearest+1)
}

func (s *Set) markBefore(at time.Duration) mark {
	for _, m := range slices.Backward(s.Marks) {
		if m.At <= at {
			return m
		}
	}
	return s.Marks[0]
}

func isClear(from, to mark, shadow int) bool {
	return to.SampledReads-from.SampledReads >= leastSampledReads && doubtBetween(from, to, shadow) <= mostDoubt
}

func excessBetween(from, to mark, shadow int) float64 {
	return (to.Excess[shadow] - from.Excess[shadow]) / float64(max(to.Reads-from.Reads, 1))
}

// gainBetween is 0 for a gain that chance could give.
func (s *Set) gainBetween(from, to mark, shadow int) float64 {
	const leastGain = 0.01
	if gain := -excessBetween(from, to, shadow); gain >= leastGain && !s.Options.FromLog && to.SampledReads-from.SampledReads >= leastSampledReads {
		return gain
	}
	return 0
}

func doubtBetween(from, to mark, shadow int) float64 {
	return (to.Doubtful[shadow] - from.Doubtful[shadow]) / float64(max(to.Reads-from.Reads, 1))
}

// mayHaveBeenEvicted reports whether a key of the family that has not been seen stored
// could still be in a larger cache.
func (s *Set) mayHaveBeenEvicted(f *familyState) bool {
	return s.HasEvicted && (f.Habits.HasNoTTL || s.Now-s.Began < time.Duration(f.Habits.LongestTTLSeconds)*time.Second)
}

// knowsNewKeys reports whether the family's keys have been followed for long enough that one with no
// store is probably new, and did not leave the cache before the start.
func (s *Set) knowsNewKeys(f *familyState) bool {
	if s.Now-s.Began >= time.Duration(f.Habits.LongestTTLSeconds)*time.Second && !s.mayHaveBeenEvicted(f) {
		return true
	}
	return slices.ContainsFunc(s.caches, func(c *cache) bool { return c.HasTurnedOver && c.MemoryBytes >= 2*s.memoryBytes })
}

// isLateReturn reports whether a key came back after more than half of the time for which keys are remembered.
func (s *Set) isLateReturn(v *visit) bool {
	remembered := s.nowTick()
	if s.ledger.forgottenTicks > 0 {
		remembered = min(remembered, s.ledger.forgottenTicks)
	}
	return v.idleTicks > remembered/2
}
