package shadow

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim/internal/node"
)

const (
	// A cache's clock is moved at most this often, which is also the least that its background tasks sleep.
	clockStep = time.Millisecond
	// longestTTLSeconds is the most that the protocol takes for a TTL. A longer one counts as none.
	longestTTLSeconds = 30 * 24 * 60 * 60
)

// keptValue is all that a cache stores of any value.
var keptValue [server.KeptValueBytes]byte

// cache is one shadow.
type cache struct {
	cacheState
	config server.Config
	scale  scale
	node   *node.Node
	// bornAt is the Set's time at the node's start, and steppedTo the latest to which it has run.
	bornAt, steppedTo time.Duration
	// stats are those at the last Take.
	stats   server.Stats
	request server.Request
	tally   tally
}

// cacheState is the part of a cache that is saved as JSON.
type cacheState struct {
	State
	// Pages are those that it starts with, from class 1.
	Pages []int `json:"pages"`
	// IsSeeded says that it began with another shadow's items.
	IsSeeded bool `json:"is_seeded,omitempty"`
	// LostBytes is the size of what it has evicted since it began to settle, less what its present
	// node has. HasTurnedOver says that this is enough to have pushed out the unused items from
	// before, and IsMature that it is enough for its start not to show.
	LostBytes     int64 `json:"lost_bytes"`
	HasTurnedOver bool  `json:"has_turned_over"`
	IsMature      bool  `json:"is_mature"`
	// TurnedClasses has a bit for each class, from class 1, that has turned over by itself.
	TurnedClasses uint64 `json:"turned_classes"`
}

// savedItem is a server.Resident in the form in which it is written.
type savedItem struct {
	ID                                  uint64
	PaddedBytes, AgeSeconds, TTLSeconds uint32
	Fetched, Reused                     bool
}

// configOf returns the settings of the small server that stands for a shadow.
func (s *Set) configOf(st State) (config server.Config, err error) {
	if config = s.config; st.Flags != nil {
		if config, err = server.ParseConfig(st.Flags...); err != nil {
			return config, err
		}
	}
	// A large server's hash table would take more memory than all the items here.
	if config, err = config.Without("hashpower", "no_hashexpand", "-t", "-c"); err != nil {
		return config, err
	}
	memoryBytes := st.MemoryBytes
	if s.Options.FromLog {
		memoryBytes -= s.memoryBytes
	}
	return config.With("-m", strconv.Itoa(s.Sampling.shrink(memoryBytes/server.PageBytes)))
}

func (s *Set) addCache(st cacheState, items []savedItem) error {
	c, err := s.newCache(st, items)
	if err == nil {
		s.caches = append(s.caches, c)
	}
	return err
}

func (s *Set) newCache(st cacheState, items []savedItem) (c *cache, err error) {
	c = &cache{cacheState: st, bornAt: s.Now, steppedTo: s.Now}
	if c.config, err = s.configOf(st.State); err != nil {
		return nil, err
	}
	c.scale = newScale(c.config, s.Sampling.ChunkShare)
	options := node.Options{Server: c.config, Direct: true, Scale: c.scale, PageMoveShare: s.Sampling.KeyShare}
	if st.Pages != nil || items != nil {
		options.Start = &node.Start{Pages: st.Pages, Residents: func(yield func(*server.Resident) bool) {
			var key standIn
			var r server.Resident
			for _, item := range items {
				key.set(item.ID)
				r = server.Resident{
					Key: key.bytes[:], ValueBytes: int(item.PaddedBytes), AgeSeconds: item.AgeSeconds, TTLSeconds: item.TTLSeconds,
					Fetched: item.Fetched, Reused: item.Reused,
				}
				if !yield(&r) {
					return
				}
			}
		}}
	}
	if c.node, err = node.New(options); err != nil {
		return nil, err
	}
	if err := c.node.AdvanceTo(context.Background(), 0); err != nil {
		c.node.Close()
		return nil, err
	}
	c.node.Server().Stats(&c.stats)
	return c, nil
}

// step runs a cache's background tasks up to the present.
func (s *Set) step(c *cache) {
	c.steppedTo, s.err = s.Now, cmp.Or(s.err, c.node.AdvanceTo(context.Background(), int64(s.Now-c.bornAt)))
}

// do gives a cache a request for the key in hand.
func (s *Set) do(c *cache, op server.Op, paddedBytes, ttlSeconds uint32) server.Status {
	if s.Now-c.steppedTo >= clockStep {
		s.step(c)
	}
	if ttlSeconds > longestTTLSeconds {
		ttlSeconds = 0
	}
	c.request = server.Request{
		Op: op, Key: s.key.bytes[:], KeyHash: s.key.hash, Exptime: int64(ttlSeconds),
		ValueBytes: int(paddedBytes), Value: keptValue[:min(paddedBytes, server.KeptValueBytes)],
	}
	return c.node.Server().Do(0, &c.request).Status
}

func (c *cache) items() (items []savedItem) {
	for r := range c.node.Server().Residents {
		items = append(items, savedItemOf(r))
	}
	return items
}

func savedItemOf(r *server.Resident) savedItem {
	return savedItem{idOf(r.Key), uint32(r.ValueBytes), r.AgeSeconds, r.TTLSeconds, r.Fetched, r.Reused}
}

// save returns the state from which a new node goes on where this one is.
func (c *cache) save() cacheState {
	c.node.Server().Stats(&c.stats)
	st := c.cacheState
	st.LostBytes, st.Pages = c.LostBytes+c.evictedBytes(), nil
	for _, class := range c.stats.Classes {
		st.Pages = append(st.Pages, class.Pages)
	}
	return st
}

// evictedBytes is what the node has evicted, and heldBytes what it holds, in the chunks of an unsampled cache.
func (c *cache) evictedBytes() (bytes int64) {
	for i, class := range c.stats.Classes {
		bytes += (class.Departures[server.Evicted] + class.Departures[server.PageMoved]) * server.PageBytes / int64(c.scale[i].chunksPerPage)
	}
	return bytes
}

func (c *cache) heldBytes() (bytes int64) {
	for _, class := range c.stats.Classes {
		bytes += class.UsedChunks * server.PageBytes / int64(class.ChunksPerPage)
	}
	return bytes
}
