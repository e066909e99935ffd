package start

import (
	"math"
	"sort"
	"sync"
)

const (
	// Rates of reads lie on a grid of half octaves, from leastRate reads in a horizon.
	rateSteps = 48
	leastRate = 1.0 / 16
	// An item with plentyOfReads in the trace shows its rate by itself.
	plentyOfReads = 8
	// Ages and spans are rounded to this share of a horizon, for the sake of a table.
	ageStep = 1.0 / 4
)

// habits describes how often the reused items are read. Their rates are taken to
// follow a power law, fitted so that as many of them are read in the trace as are.
// Bayes's rule then gives each item's rate from its reads there. That looks ahead,
// but does not cheat: at a given rate, past reads are independent of later ones.
type habits struct {
	// falloff is the ratio of the items at one rate of the grid to those at the one below.
	falloff float64
	// blindSpell is the time, in horizons, for which an item's hits go unrecorded.
	blindSpell float64
}

func (c *Cache) measureHabits() habits {
	h := habits{blindSpell: 1}
	var hotAges []float64
	reusedIn, read := make([]int, len(c.classes)), 0.0
	for i := range c.entries {
		e := &c.entries[i]
		if !e.has(reused) {
			continue
		}
		reusedIn[e.class]++
		read += float64(min(e.reads, 1))
		horizon := c.classes[e.class].horizonSeconds
		if e.reads >= plentyOfReads && float64(e.reads)*horizon >= float64(plentyOfReads*c.window.seconds()) {
			hotAges = append(hotAges, ageOf(e, c.chanceOf(e))/horizon)
		}
	}
	if len(hotAges) >= leastForHorizon {
		h.blindSpell = quantile(hotAges, 0.9)
	}
	low, high := 0.2, 0.95
	for range 16 {
		h.falloff = (low + high) / 2
		var expected float64
		for id, items := range reusedIn {
			expected += float64(float64(items) * h.shareRead(c.window.seconds()/c.classes[id].horizonSeconds))
		}
		if expected < read {
			low = h.falloff
		} else {
			high = h.falloff
		}
	}
	return h
}

// eachRate gives the grid's rates, and how common each is among reused items.
func (h habits) eachRate(visit func(step int, rate, weight float64)) {
	rate, weight := leastRate, 1.0
	for step := range rateSteps {
		readInTime := 1 - decay(rate)
		visit(step, rate, float64(weight*float64(readInTime*readInTime)))
		rate, weight = rate*math.Sqrt2, weight*h.falloff
	}
}

// shareRead is the share of reused items that a trace of that many horizons reads.
func (h habits) shareRead(span float64) float64 {
	var read, all float64
	h.eachRate(func(_ int, rate, weight float64) {
		read, all = read+float64(weight*(1-decay(rate*span))), all+weight
	})
	return read / all
}

// rates draws items' rates, from tables that it makes as they are needed.
type rates struct {
	habits
	cumulative map[evidence]*[rateSteps]float64
}

type evidence struct {
	span         float64
	reads, quiet int
}

func (h habits) rates() *rates { return &rates{h, map[evidence]*[rateSteps]float64{}} }

// draw returns a rate for an item of that age, with that many reads in the span.
func (r *rates) draw(span float64, reads int, age, luck float64) float64 {
	if reads >= plentyOfReads && span > 0 {
		return float64(reads) / span
	}
	known := evidence{span, reads, int(min(max(age-r.blindSpell, 0)/ageStep+0.5, 64))}
	table := r.cumulative[known]
	if table == nil {
		table = new([rateSteps]float64)
		var sum float64
		r.eachRate(func(step int, rate, weight float64) {
			weight *= decay(rate * (span + float64(float64(known.quiet)*ageStep)))
			for range reads {
				weight *= rate
			}
			sum += float64(weight)
			table[step] = sum
		})
		r.cumulative[known] = table
	}
	step := sort.SearchFloat64s(table[:rateSteps-1], luck*table[rateSteps-1])
	rate := math.Ldexp(leastRate, step/2)
	if step%2 == 1 {
		rate *= math.Sqrt2
	}
	return rate
}

// decay is e to the -x, for x of 0 or more. Unlike math.Exp, it is the same on every processor.
func decay(x float64) float64 {
	const halvings = 24
	y := 1 / (1 + float64(float64(x)/(1<<halvings)))
	for range halvings {
		y = float64(y * y)
	}
	return y
}

// wait turns a number between 0 and 1 into a wait for an event that comes once in a unit of time.
func wait(luck float64) float64 { return waits()[int(luck*waitSteps)] }

const waitSteps = 256

var waits = sync.OnceValue(func() *[waitSteps]float64 {
	var table [waitSteps]float64
	for i := range table {
		low, high := 0.0, 16.0
		for range 32 {
			if table[i] = (low + high) / 2; decay(table[i])*waitSteps > float64(i)+0.5 {
				low = table[i]
			} else {
				high = table[i]
			}
		}
	}
	return &table
})
