package start

import (
	"cmp"
	"math"
	"slices"

	"github.com/zeebo/xxh3"
)

// An item's depth is the smallest cache that would hold it, as a share of the
// server's. For one that was not reused, that is its age over its class's horizon.
//
// A reused item's access time misleads: memcached records the first hit after each
// trip through WARM and no other, so the hottest items look as old as any. Its true
// last two reads are drawn from its rate of reads: see habits.
const (
	// warmStay is how many horizons a reused item outlives its last read by. At
	// memcached's default shares, the oldest reused items are about that old.
	warmStay = 2.5
	never    = math.MaxFloat32
	// leastForHorizon is the fewest items whose ages say what a class's horizon is.
	leastForHorizon = 16
)

// placed is an entry as a cache would hold it.
type placed struct {
	entry      uint32
	ageSeconds uint32
	depth      float32
	// warmFrom is the smallest cache in which it would count as reused.
	warmFrom float32
}

// chance holds four independent numbers between 0 and 1, which a key always draws alike.
type chance uint64

func (c *Cache) chanceOf(e *entry) chance { return chance(xxh3.HashSeed(c.keys.get(e.key), 1)) }

func (c chance) draw(i int) float64 { return (float64(uint16(c>>(16*i))) + 0.5) / (1 << 16) }

// ageOf spreads an age in whole seconds over its second.
func ageOf(e *entry, luck chance) float64 { return float64(e.ageSeconds) + luck.draw(0) }

// measureHorizons gives a class that evicts the age of its oldest items. The others
// would compete for a smaller memory by age alone, and share the cache's horizon.
func (c *Cache) measureHorizons() {
	ages := make([][]uint32, len(c.classes))
	var oldest uint32
	for i := range c.entries {
		if e := &c.entries[i]; !e.has(reused) || c.flatLRU {
			ages[e.class] = append(ages[e.class], e.ageSeconds)
		}
		oldest = max(oldest, c.entries[i].ageSeconds)
	}
	var byteSeconds, bytes float64
	for id := range c.classes {
		if k := &c.classes[id]; k.evicted > 0 && len(ages[id]) >= leastForHorizon {
			k.horizonSeconds = float64(quantile(ages[id], 0.99)) + 1
			held := float64(k.items * c.window.chunkSizes[id-1])
			byteSeconds, bytes = byteSeconds+float64(held*k.horizonSeconds), bytes+held
		}
	}
	shared := float64(oldest) + 1
	if bytes > 0 {
		shared = byteSeconds / bytes
	}
	for id := range c.classes {
		k := &c.classes[id]
		k.horizonSeconds = cmp.Or(k.horizonSeconds, shared)
	}
}

// quantile sorts values, of which there is at least one.
func quantile[T cmp.Ordered](values []T, share float64) T {
	slices.Sort(values)
	return values[int(share*float64(len(values)-1))]
}

// rank orders the snapshot's items by depth.
func (c *Cache) rank(guess Guess) []placed {
	ranking, rates := make([]placed, len(c.entries)), c.habits.rates()
	for i := range c.entries {
		e := &c.entries[i]
		luck, horizon := c.chanceOf(e), c.classes[e.class].horizonSeconds
		age := ageOf(e, luck) / horizon
		depth, warmFrom := age, never
		if e.has(fetched) && !c.flatLRU {
			age, depth, warmFrom = c.depthOfFetched(e, age, luck, rates, guess)
		}
		ranking[i] = placed{entry: uint32(i), ageSeconds: uint32(float64(age * horizon)), depth: float32(depth), warmFrom: float32(warmFrom)}
	}
	slices.SortFunc(ranking, func(a, b placed) int {
		if a.depth != b.depth {
			return cmp.Compare(a.depth, b.depth)
		}
		return cmp.Compare(a.entry, b.entry)
	})
	return ranking
}

// doubt is the factor by which the rate of an item that the trace reads may be off.
const doubt = 3

// depthOfFetched takes and gives ages in horizons.
func (c *Cache) depthOfFetched(e *entry, age float64, luck chance, rates *rates, guess Guess) (trueAge, depth, warmFrom float64) {
	if !e.has(reused) {
		// Its one read came between its store and now, and would have stored it afresh in a smaller cache.
		read := float64(age * luck.draw(1))
		if age-read > read {
			return age, (age + read) / 2, never
		}
		return age, age, never
	}
	rate := rates.draw(c.window.seconds()/c.classes[e.class].horizonSeconds, int(e.reads), age, luck.draw(1))
	switch {
	case e.has(readFirst) && guess == Hopeful:
		rate *= doubt
	case e.has(readFirst) && guess == Wary:
		rate /= doubt
	}
	// No read can have come since the item was last able to record one.
	trueAge = min(age, max(age-c.habits.blindSpell, 0)+wait(luck.draw(2))/rate)
	// Its reuse took two gaps between reads, each under a horizon. A cache too
	// small to span the longer one would have had a miss there.
	gap := min(wait(1-float64(math.Sqrt(luck.draw(3))*(1-decay(rate))))/rate, 1)
	return trueAge, min(trueAge, max(trueAge/warmStay, gap)), gap
}
