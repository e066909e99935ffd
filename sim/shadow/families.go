package shadow

import (
	"math"
	"slices"
	"time"

	"github.com/slablab/slablab/internal/base/explanation"
	"github.com/slablab/slablab/internal/base/family"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
)

const (
	// mostFamilies bounds the labels of a metric and the rows of the history. The first family takes the other keys.
	mostFamilies = 48
	// One request in findingStep is used to find families. They are looked for once there are
	// leastExamples, and then after ever longer times up to findingPause.
	findingStep, leastExamples = 8, 256
	findingPause               = 10 * time.Minute

	// A habit is judged by about habitEvents, and is not known from fewer than leastHabitEvents.
	habitEvents, leastHabitEvents = 2000, 50
	// memoryMisses is about how many sampled misses of earlier periods steady the causes of this one.
	memoryMisses = 100
	// Keys that return after longer than they are remembered look new. They are taken to be up to
	// unseenReturns times as many as those that return in the second half of that time.
	unseenReturns = 2
)

// familyState is what is known of one family of keys.
type familyState struct {
	Name    string      `json:"name"`
	Pattern family.Glob `json:"pattern"`
	IsExact bool        `json:"is_exact"`
	Habits  habits      `json:"habits"`

	// counted is the present period's, and covers all the keys. Its causes are filled in at the end.
	counted     explanation.Family
	storedBytes int64
	// often has every miss of the keys that miss often, and sampled a fading sample of the other misses.
	often, sampled causes
}

// habits is how the application treats a family.
type habits struct {
	// Refills is the share of the misses of an item that are followed by its store, and
	// WritesAfterHits the share of the hits that are.
	Refills         share `json:"refills"`
	WritesAfterHits share `json:"writes_after_hits"`
	// Repeats is the number of further misses between a miss and its refill, for each level of a key's heat.
	Repeats [heatLevels]share `json:"repeats"`
	// TTLSeconds is the TTL of most stores, if one has a majority, and Lead is by how many.
	TTLSeconds        uint32 `json:"ttl_seconds"`
	Lead              uint8  `json:"lead"`
	LongestTTLSeconds uint32 `json:"longest_ttl_seconds"`
	HasNoTTL          bool   `json:"has_no_ttl"`
}

// share is a ratio over recent events.
type share struct {
	Part  int32 `json:"part"`
	Whole int32 `json:"whole"`
}

func (s *share) add(part, whole int32) {
	if s.Part, s.Whole = s.Part+part, s.Whole+whole; s.Whole > habitEvents {
		s.Part, s.Whole = s.Part/2, s.Whole/2
	}
}

// refills is taken to be true until it is seen not to be, as most applications do.
func (h *habits) refills() bool {
	return h.Refills.Whole < leastHabitEvents || 2*h.Refills.Part >= h.Refills.Whole
}

// missesUntilRefill is how many misses to count when a shadow refills an item itself. It does so at once,
// but a real refill takes time, in which more reads of the key may miss.
func (h *habits) missesUntilRefill(level stratum) float64 {
	if !h.refills() {
		return 1
	}
	return 1 + float64(h.Repeats[level].Part)/float64(max(h.Repeats[level].Whole, 1))
}

// writesAfterHits says that a store follows a read whatever its outcome, so it is no refill.
func (h *habits) writesAfterHits() bool {
	return h.WritesAfterHits.Whole >= leastHabitEvents && 2*h.WritesAfterHits.Part > h.WritesAfterHits.Whole
}

func (h *habits) neverExpires() bool { return h.HasNoTTL && h.TTLSeconds == 0 }

func (h *habits) noteTTL(seconds uint32) {
	h.LongestTTLSeconds, h.HasNoTTL = max(h.LongestTTLSeconds, seconds), h.HasNoTTL || seconds == 0
	switch {
	case seconds == h.TTLSeconds:
		h.Lead = min(h.Lead, math.MaxUint8-1) + 1
	case h.Lead == 0:
		h.TTLSeconds = seconds
	default:
		h.Lead--
	}
}

// causes counts misses by cause.
type causes struct {
	byFate [fates]float64
	// filled counts the misses of new keys that were then stored, and late the evicted keys that came back late.
	filled, late float64
}

func (c *causes) total() (total float64) {
	for _, misses := range c.byFate {
		total += misses
	}
	return total
}

// addScaled adds another's counts times a factor.
func (c *causes) addScaled(other *causes, factor float64) {
	for cause, misses := range other.byFate {
		c.byFate[cause] += float64(misses * factor)
	}
	c.filled, c.late = c.filled+float64(other.filled*factor), c.late+float64(other.late*factor)
}

func (f *familyState) count(r *traces.Request, itemMaxBytes int) {
	c := &f.counted
	switch {
	case r.Op.IsRead() && r.Outcome == traces.Hit:
		c.GetHits, c.BytesSent = c.GetHits+1, c.BytesSent+int64(r.ValueBytes)
	case r.Op.IsRead() && r.Outcome == traces.Miss:
		c.GetMisses++
	case r.PastExpiry:
		c.Stores, c.PastExpiryStores = c.Stores+1, c.PastExpiryStores+1
	case r.Op == traces.Delete:
		c.Deletes++
	case r.Op.IsStore():
		if c.Stores++; isTooLarge(r, itemMaxBytes) {
			c.TooLargeStores, c.LargestRefusedBytes = c.TooLargeStores+1, max(c.LargestRefusedBytes, int64(r.ValueBytes))
		} else if r.Op != traces.Append && r.Op != traces.Prepend {
			f.Habits.noteTTL(r.TTLSeconds)
		}
		f.storedBytes, c.LargestValueBytes = f.storedBytes+int64(r.ValueBytes), max(c.LargestValueBytes, int64(r.ValueBytes))
	}
}

func (f *familyState) countCause(v *visit, cause fate, isLate bool) {
	c := &f.sampled
	if v.stratum.missesOften() {
		c = &f.often
	} else if !v.isInBase {
		return
	}
	if c.byFate[cause]++; cause == alive && isLate {
		c.late++
	}
}

// countRefill takes the first store after a miss.
func (f *familyState) countRefill(v *visit, level stratum) {
	if v.fate == alive {
		f.Habits.Refills.add(1, 0)
		if v.isInBase {
			f.Habits.Repeats[level].add(int32(v.refillsDue)-1, 1)
		}
	} else if v.fate == notStored && v.isInBase {
		f.sampled.filled += float64(v.refillsDue)
	}
}

// describe ends the family's period. Its misses are counted exactly, and divided by the sample's causes.
func (f *familyState) describe() explanation.Family {
	row, all := f.counted, f.often
	row.Name, row.Pattern, row.IsExact = f.Name, string(f.Pattern), f.IsExact
	row.TypicalTTLSeconds, row.TypicalValueBytes = int64(f.Habits.TTLSeconds), f.storedBytes/max(row.Stores, 1)
	sampled := f.sampled.total()
	if sampled > 0 {
		all.addScaled(&f.sampled, (float64(row.GetMisses)-f.often.total())/sampled)
	}
	returned := min(all.byFate[notStored], unseenReturns*all.late)
	whole := func(misses float64) int64 { return int64(math.Round(misses)) }
	row.PastExpiryMisses, row.TooLargeMisses = whole(all.byFate[pastExpiry]), whole(all.byFate[tooLarge])
	row.UnfilledMisses = whole(max(all.byFate[notStored]-max(all.filled, returned), 0))
	c, left := &row.MissCauses, row.GetMisses
	for _, part := range []struct {
		to     *int64
		misses float64
	}{
		{&c.Evicted, all.byFate[alive]}, {&c.Expired, all.byFate[expired] + all.byFate[pastExpiry]}, {&c.Deleted, all.byFate[deleted]},
		{&c.Flushed, all.byFate[flushed]}, {&c.StoreFailed, all.byFate[noMemory] + all.byFate[tooLarge]}, {&c.NeverStored, all.byFate[notStored] - returned},
	} {
		*part.to = min(whole(part.misses), left)
		left -= *part.to
	}
	c.Unknown = left

	earlier := f.sampled
	f.counted, f.storedBytes, f.often, f.sampled = explanation.Family{}, 0, causes{}, causes{}
	f.sampled.addScaled(&earlier, min(memoryMisses/max(sampled, 1), 1))
	return row
}

// describeFamilies takes each family's memory, and each group's, from the items of today's shadow.
func (s *Set) describeFamilies() (rows []explanation.Family, groupBytes [Groups]int64) {
	for _, f := range s.Families {
		rows = append(rows, f.describe())
	}
	if today := s.today(); today != nil {
		weight := int64(math.Round(1 / s.Share()))
		for r := range today.node.Server().Residents {
			s.key.set(idOf(r.Key))
			if e := s.ledger.find(s.key.id); e != nil && s.Sampling.isInBase(&s.key) {
				chunkBytes := max(today.scale[today.scale.classOf(s.itemBytes(uint32(r.ValueBytes)))].chunkBytes, r.ValueBytes)
				addItem(&rows[e.family], r, chunkBytes, weight)
				groupBytes[groupOf(e.id)] += int64(chunkBytes)
			}
		}
	}
	return slices.DeleteFunc(rows, func(f explanation.Family) bool { return f.GetHits|f.GetMisses|f.Stores|f.Deletes|f.Items == 0 }), groupBytes
}

func addItem(f *explanation.Family, r *server.Resident, chunkBytes int, weight int64) {
	if f.Items, f.MemoryBytes = f.Items+weight, f.MemoryBytes+weight*int64(chunkBytes); !r.Fetched {
		f.UnreadBytes += weight * int64(chunkBytes)
	}
}

// matcher gives each key its family, and gathers examples from which to find more.
type matcher struct {
	set      *family.Set
	finder   *family.Finder
	requests int64
	// dueAt is when to look for families next.
	dueAt time.Duration
}

func (m *matcher) compile(families []*familyState) {
	var named []family.Named
	for _, f := range families[1:] {
		named = append(named, family.Named{Name: f.Name, Pattern: f.Pattern})
	}
	m.set, m.finder, m.requests = family.NewFinder(named).Set(), family.NewFinder(nil), 0
}

func (m *matcher) familyOf(r *traces.Request) int {
	// Traffic that repeats with a period of findingStep must not show the same place in it each time.
	if m.requests++; uint64(m.requests)*0x9e3779b97f4a7c15>>32%findingStep == 0 {
		m.finder.Add(r.Key, r.ValueBytes, r.TTLSeconds)
	}
	if index := m.set.Of(r.Key, 0, 0); index != m.set.Other() {
		return index + 1
	}
	return 0
}

// findFamilies adds those that have appeared. A group by size and TTL is of no use here, as a miss shows neither.
func (s *Set) findFamilies() {
	m := &s.matcher
	if m.requests < findingStep*leastExamples || s.Now < m.dueAt || len(s.Families) == mostFamilies {
		return
	}
	other := &s.Families[0].Habits
	for _, found := range m.finder.Extend(m.set).Families()[m.set.Other()+1:] {
		if found.Pattern != "*" && len(s.Families) < mostFamilies {
			s.Families = append(s.Families, &familyState{Name: found.Name, Pattern: found.Pattern, IsExact: found.IsExact})
			*other = habits{} // they were of these keys too
		}
	}
	m.dueAt = s.Now + min(s.Now, findingPause)
	m.compile(s.Families)
}
