// Package shadow follows a live server's requests with small copies of its cache, which
// differ from it in memory or in slab classes, and estimates how often each would miss.
//
// A shadow is the real cache code on a virtual clock. It gets a sample of the keys, in pages
// that hold that share of their chunks (sampling.go). It does not repeat the server's refills.
// It refills what it misses itself, as the application would (follow.go), from what a ledger
// remembers of each sampled key (ledger.go). A census counts every read, and scales the
// sample's outcomes up to them (census.go). A shadow's figures hold once it no longer matters
// that it began empty (settling.go).
//
// Neither keys nor values are kept. A key is known by its hash.
package shadow

import (
	"errors"
	"slices"
	"time"

	"github.com/slablab/slablab/internal/base/explanation"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
)

// quarters are the shadows' sizes, in quarters of the server's memory. With the shadow of
// other classes they make mostShadows.
var quarters = []int64{1, 2, 4, 6, 8, 16, 32}

const (
	todaysQuarters = 4
	// mostShadows is the number of bits in a mask.
	mostShadows = 8
)

// Options describe the server that a Set follows. They are plain data, so that they can be saved.
type Options struct {
	// Flags are its settings, as server.ParseConfig takes them.
	Flags []string `json:"flags"`
	// Pages has the pages of each of its classes, from class 1, and ChunkBytes is the mean
	// size of its chunks in use. Both may be unset for an empty server.
	Pages      []int `json:"pages"`
	ChunkBytes int64 `json:"chunk_bytes"`
	// Items is about how many items the shadow at today's size is to hold. 0 means 32,768.
	Items int64 `json:"items,omitempty"`
	// FromLog says that Play gets the server's log of lookups and evictions. A lookup is a
	// Get, whatever its command was, and an eviction is a Set with the TTL that was left.
	// There are then only shadows of more memory.
	FromLog bool `json:"from_log"`
}

// State describes one shadow.
type State struct {
	// MemoryBytes is the -m that it stands for. Flags are set if its slab classes are not the server's.
	MemoryBytes int64    `json:"limit_maxbytes"`
	Flags       []string `json:"flags,omitempty"`
	IsSettled   bool     `json:"settled"`
	// SettlesInSeconds is a rough forecast for a shadow that has not settled, or 0 if there is none.
	SettlesInSeconds float64 `json:"settles_in_seconds,omitempty"`
	// GainSoFar is the share of the reads by which such a shadow has lately missed less than the server, or 0.
	// Its empty start only adds misses, so its gain will be at least about that.
	GainSoFar float64 `json:"gain_so_far,omitempty"`
}

// Estimate is what one shadow would have missed of a period's reads.
type Estimate struct {
	// State is that at the period's start.
	State
	Misses float64
	// Doubtful is how many of Misses might be hits, had the shadow been running for ever.
	Doubtful float64
	// Residuals has the share of each group of keys in the error of Misses. The residuals of
	// several periods add up, and their spread gives the error of the sum.
	Residuals [Groups]float64
}

// Period is what a Set has seen since the last call of Take.
type Period struct {
	// Reads and Misses are the server's, as its replies showed them. Touches is how many of
	// those reads also set a TTL, which the server counts apart, and TouchMisses how many missed.
	Reads, Misses, Touches, TouchMisses int64
	Flushes                             int64
	// Evictions and EvictedMisses are counted only with FromLog. Reads and Misses are then
	// lookups of any kind, and each Estimate's Misses is the change from the server's.
	Evictions, EvictedMisses int64
	Estimates                []Estimate
	Families                 []explanation.Family
	// GroupBytes has the memory of each group of keys in today's shadow. Their spread shows by how
	// much the sample may take more or less than its share of the memory.
	GroupBytes [Groups]int64
}

// Counters are what the server's statistics add to its requests.
type Counters struct {
	// HasEvicted says whether it has ever evicted an item.
	HasEvicted bool
	// LostWithPages counts the items that page moves dropped in the period. Its log does not show them.
	LostWithPages int64
}

// Set is the shadows of one server. It is for one goroutine at a time, and must be closed.
type Set struct {
	state
	config server.Config
	// These are of config, which is slow to ask for each request.
	memoryBytes                     int64
	itemMaxBytes, itemOverheadBytes int
	caches                          []*cache
	ledger                          ledger
	census                          census
	matcher                         matcher
	period                          Period
	unlogged                        unlogged
	// takenAt is the time of the last Take.
	takenAt time.Duration
	// seenClasses has a bit for each class, from class 1, of which the shadows have had an item.
	seenClasses uint64
	// key is the stand-in for the key of the request in hand.
	key standIn
	err error
}

// state is the part of a Set that is saved as JSON.
type state struct {
	Options  Options  `json:"options"`
	Sampling sampling `json:"sampling"`
	// Now is the time since the Set was first made, and Began when its shadows began to settle.
	Now    time.Duration `json:"now_ns"`
	Began  time.Duration `json:"began_ns"`
	Epochs int64         `json:"epochs"`
	// FlushAt is the time of a delayed flush_all, or 0. Flushes counts those that are past.
	FlushAt time.Duration `json:"flush_at_ns"`
	Flushes uint8         `json:"flushes"`
	// MatureTurnover is that at which a shadow's start no longer shows, or 0 until it is known.
	MatureTurnover float64 `json:"mature_turnover"`
	// HasEvicted says that the server has evicted an item since its start.
	HasEvicted bool           `json:"has_evicted"`
	Families   []*familyState `json:"families"`
	Marks      []mark         `json:"marks"`
}

// New returns empty shadows.
func New(options Options) (*Set, error) {
	s, err := open(state{Options: options, Families: []*familyState{{Name: "other keys", Pattern: "*"}}})
	if err != nil {
		return nil, err
	}
	s.Sampling = planSampling(s.config, options)
	for _, size := range quarters {
		plan := cacheState{State: State{MemoryBytes: (s.memoryBytes / server.PageBytes) * size / todaysQuarters * server.PageBytes}}
		if size >= todaysQuarters && !options.FromLog {
			plan.Pages = s.Sampling.shrinkPages(options.Pages)
		}
		// A size is left out if memcached would not start with it.
		if _, err := s.configOf(plan.State); err == nil && (!options.FromLog || size > todaysQuarters) {
			if err := s.addCache(plan, nil); err != nil {
				s.Close()
				return nil, err
			}
		}
	}
	return s, nil
}

// open returns a Set that has no caches yet.
func open(st state) (s *Set, err error) {
	s = &Set{state: st}
	if s.config, err = server.ParseConfig(st.Options.Flags...); err != nil {
		return nil, err
	}
	if s.config.FlashBytes() > 0 {
		return nil, errors.New("shadows do not model a server that keeps items on flash (extstore)")
	}
	s.memoryBytes, s.itemMaxBytes, s.itemOverheadBytes = s.config.MemoryBytes(), s.config.ItemMaxBytes(), overheadBytes(s.config)
	s.matcher.compile(s.Families)
	return s, s.ledger.open()
}

// Close gives the memory back.
func (s *Set) Close() {
	for _, c := range s.caches {
		c.node.Close()
	}
	s.caches = nil
	s.ledger.close()
}

// States lists the shadows by size. The one with other classes comes last.
func (s *Set) States() (states []State) {
	for _, c := range s.caches {
		states = append(states, c.State)
	}
	return states
}

// Share returns the share of the keys that is sampled.
func (s *Set) Share() float64 { return s.Sampling.KeyShare * s.Sampling.ChunkShare }

// Play takes the server's next requests with their outcomes. Their times are on the Set's clock,
// and one that lies in the past counts as the present.
func (s *Set) Play(requests []traces.Request) {
	for i := range requests {
		r := &requests[i]
		s.advanceTo(time.Duration(r.TimeNanos))
		switch {
		case r.Op == traces.Flush:
			s.takeFlush(r)
		case s.Options.FromLog:
			s.followLine(r)
		default:
			s.follow(r)
		}
	}
}

func (s *Set) advanceTo(now time.Duration) {
	if s.FlushAt > 0 && now >= s.FlushAt {
		s.Now, s.FlushAt = max(s.Now, s.FlushAt), 0
		s.Flush()
	}
	s.Now = max(s.Now, now)
}

func (s *Set) takeFlush(r *traces.Request) {
	if r.Outcome == traces.Miss || r.Outcome == traces.Failed {
		return
	}
	s.period.Flushes++
	if s.FlushAt = 0; r.TTLSeconds > 0 {
		s.FlushAt = s.Now + time.Duration(r.TTLSeconds)*time.Second
	} else {
		s.Flush()
	}
}

// Flush empties the shadows as flush_all does. They must then settle again.
func (s *Set) Flush() {
	s.Flushes++
	for _, c := range s.caches {
		s.do(c, server.Flush, 0, 0)
	}
	s.unsettle()
}

// Take ends a period, and returns it.
func (s *Set) Take(now time.Duration, counters Counters) (Period, error) {
	s.advanceTo(now)
	period := s.period
	s.period, period.Estimates = Period{}, s.estimate()
	// Until the server evicts, no shadow has cause to doubt a miss.
	if counters.HasEvicted && !s.HasEvicted && len(s.Marks) > 0 {
		s.unsettle()
	}
	s.HasEvicted = s.HasEvicted || counters.HasEvicted
	if s.Options.FromLog {
		s.unlogged.addTo(&period, counters.LostWithPages, s.Share())
	} else {
		period.Families, period.GroupBytes = s.describeFamilies()
		s.findFamilies()
	}
	s.settle(&period)
	s.keepWithinBudget(float64(s.census.sampledReads()) / max(s.Now-s.takenAt, time.Second).Seconds())
	s.census.reset()
	s.takenAt = s.Now
	return period, s.err
}

// ItemSizes returns how many of the sampled items at today's size have each size, header and key included.
func (s *Set) ItemSizes() map[int]int64 {
	sizes := map[int]int64{}
	if today := s.today(); today != nil {
		for r := range today.node.Server().Residents {
			if s.Sampling.isInBase(keyOf(idOf(r.Key))) {
				sizes[s.itemBytes(uint32(r.ValueBytes))] += int64(1 / s.Share())
			}
		}
	}
	return sizes
}

// AddClasses adds a shadow of today's size with other slab classes, unless there is one. It starts
// with the items of today's shadow. It may be called only right after Take.
func (s *Set) AddClasses(config server.Config) error {
	today := s.today()
	if today == nil || len(s.caches) == mostShadows || slices.ContainsFunc(s.caches, func(c *cache) bool { return c.Flags != nil }) {
		return nil
	}
	items := today.items()
	slices.SortStableFunc(items, func(a, b savedItem) int { return int(a.AgeSeconds) - int(b.AgeSeconds) })
	s.Marks = nil
	return s.addCache(cacheState{State: State{MemoryBytes: today.MemoryBytes, Flags: config.Flags()}, IsSeeded: true}, items)
}

// today returns the shadow with the server's own settings, or nil.
func (s *Set) today() *cache {
	for _, c := range s.caches {
		if c.MemoryBytes == s.memoryBytes && c.Flags == nil {
			return c
		}
	}
	return nil
}
