package shadow

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
)

const (
	// usualItems at today's size make about 600,000 in all the shadows, of 128 bytes each.
	usualItems = 1 << 15
	// The sample is thinned when the shadows have room for more than budgetFactor times Options.Items.
	budgetFactor, thinning = 22, 0.7
	// A small server has much of its keys sampled. If it is busy, they are thinned to busyShare to save processor time.
	busyShare, busySampledReadsPerSecond = 0.3, 5000
	// The shadow at today's size has the server's own number of pages up to leastPages, and more
	// only if its items are so large that those would hold too few.
	leastPages, mostPages = 1 << 10, 1 << 13
	// guessedChunkBytes stands in for an empty server's. If it is too large, the sample is thinned later.
	guessedChunkBytes = 512

	standInBytes = 8
	ranks        = 1 << 32
)

// standIn takes the place of a key. It is the key's hash, and the item's value is made longer
// or shorter so that the item keeps its size.
type standIn struct {
	id    uint64
	bytes [standInBytes]byte
	// hash is the cache's own hash of bytes.
	hash uint64
}

func keyOf(id uint64) *standIn {
	k := new(standIn)
	k.set(id)
	return k
}

func (k *standIn) set(id uint64) {
	k.id = id
	binary.LittleEndian.PutUint64(k.bytes[:], id)
	k.hash = xxh3.Hash(k.bytes[:])
}

func idOf(standIn []byte) uint64 { return binary.LittleEndian.Uint64(standIn) }

// paddedBytes is the length of value that gives a stand-in the size of the request's item.
func paddedBytes(r *traces.Request) uint32 {
	const clientFlagsBytes = 4
	bytes := r.ValueBytes + uint32(len(r.Key))
	if r.Flags != 0 {
		bytes += clientFlagsBytes
	}
	return max(bytes, standInBytes) - standInBytes
}

// overheadBytes is what a stand-in's item takes beyond its value.
func overheadBytes(config server.Config) int {
	const header, cas, terminators = 48, 8, 3
	if config.CAS() {
		return header + cas + terminators + standInBytes
	}
	return header + terminators + standInBytes
}

func (s *Set) itemBytes(paddedBytes uint32) int { return s.itemOverheadBytes + int(paddedBytes) }

// sampling shrinks a server in two steps. KeyShare of the keys go to that share of its pages,
// and of those keys ChunkShare go to pages with that share of their chunks. The second step keeps
// enough pages for the slab classes to compete as they do in the server.
//
// The keys that pass both steps are the base of the sample, and only their reads are counted. A
// page holds a whole number of chunks, so each class also takes the further keys that fill them.
type sampling struct {
	KeyShare   float64 `json:"key_share"`
	ChunkShare float64 `json:"chunk_share"`
}

func planSampling(config server.Config, o Options) sampling {
	pages := float64(config.MemoryBytes() / server.PageBytes)
	capacity := float64(config.MemoryBytes() / cmp.Or(o.ChunkBytes, guessedChunkBytes))
	share := min(float64(cmp.Or(o.Items, usualItems))/capacity, 1)
	// memcached wants twice the memory of its largest item, and the smallest shadow has a quarter of these.
	least := max(leastPages, float64(2*todaysQuarters*config.ItemMaxBytes()/server.PageBytes))
	keyShare := min(max(min(float64(pages*share), mostPages), least)/pages, 1)
	return sampling{KeyShare: keyShare, ChunkShare: min(share/keyShare, 1)}
}

func (p sampling) shrink(pages int64) int { return int(math.Round(float64(pages) * p.KeyShare)) }

func (p sampling) shrinkPages(pages []int) (shrunk []int) {
	for _, count := range pages {
		shrunk = append(shrunk, max(p.shrink(int64(count)), min(count, 1)))
	}
	return shrunk
}

// takes is the first step.
func (p sampling) takes(id uint64) bool { return float64(id>>32) < p.KeyShare*ranks }

// rank orders the keys for the second step. The cache keeps only half of a key's hash, whose top
// bits choose its bucket, so those are mixed first.
func rank(keyHash uint32) uint64 { return uint64(keyHash) * 0x9e3779b97f4a7c15 >> 32 }

func (p sampling) isInBase(k *standIn) bool {
	return float64(rank(uint32(k.hash))) < p.ChunkShare*ranks
}

// scale implements server.Scale for one table of classes.
type scale []classScale

type classScale struct {
	chunkBytes, chunksPerPage int
	// below is the rank under which the class holds a key. reach is the most of that in any class
	// up to this one, since the last piece of a large item may be in any of them.
	below, reach uint64
}

func newScale(config server.Config, share float64) (classes scale) {
	var reach uint64
	for _, chunkBytes := range config.ChunkSizes() {
		full := server.PageBytes / chunkBytes
		kept := min(int(math.Ceil(float64(full)*share)), full)
		below := uint64(kept) * ranks / uint64(full)
		reach = max(reach, below)
		classes = append(classes, classScale{chunkBytes, kept, below, reach})
	}
	return classes
}

func (s scale) ChunksPerPage(class int) int { return s[class-1].chunksPerPage }

func (s scale) Holds(class int, keyHash uint32) bool { return rank(keyHash) < s[class-1].below }

// classOf returns the index of the class that takes an item.
func (s scale) classOf(itemBytes int) int {
	low, high := 0, len(s)-1
	for low < high {
		if middle := (low + high) / 2; s[middle].chunkBytes < itemBytes {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// isSampled reports whether an item of the key in hand would take room in any shadow.
func (s *Set) isSampled(paddedBytes uint32) bool {
	itemBytes, rank := s.itemBytes(paddedBytes), rank(uint32(s.key.hash))
	// Only the last shadow can have other classes.
	first, last := s.caches[0], s.caches[len(s.caches)-1]
	return rank < first.scale[first.scale.classOf(itemBytes)].reach || last.Flags != nil && rank < last.scale[last.scale.classOf(itemBytes)].reach
}

// isFirstOfClass reports whether an item is the first of its class. The shadows then take it, in the sample or not.
// A class's first page is not held to the limit, so a shadow that came to it after it had filled would be too large.
func (s *Set) isFirstOfClass(paddedBytes uint32) bool {
	before := s.seenClasses
	s.seenClasses |= 1 << s.caches[0].scale.classOf(s.itemBytes(paddedBytes))
	return s.seenClasses != before
}

// keepWithinBudget thins the sample when the items turn out smaller than was planned for, or when it is too much work.
func (s *Set) keepWithinBudget(sampledReadsPerSecond float64) {
	var slots int64
	for _, c := range s.caches {
		for i, class := range c.stats.Classes {
			slots += int64(class.Pages) * int64(c.scale[i].chunksPerPage)
		}
	}
	// Every page keeps a chunk, however thin the sample.
	const leastShare = 1e-4
	isBusy := s.Share() > busyShare && sampledReadsPerSecond > busySampledReadsPerSecond
	if !isBusy && slots <= budgetFactor*cmp.Or(s.Options.Items, usualItems) || s.Sampling.ChunkShare < leastShare {
		return
	}
	s.Sampling.ChunkShare *= thinning
	for _, c := range s.caches {
		c.scale = newScale(c.config, s.Sampling.ChunkShare)
	}
	for e := range s.ledger.all {
		if s.key.set(e.id); !s.isSampled(e.paddedBytes) {
			e.marks &^= isPlayed
		}
	}
	for i, old := range s.caches {
		kept := old.items()
		kept = slices.DeleteFunc(kept, func(item savedItem) bool { s.key.set(item.ID); return !s.isSampled(item.PaddedBytes) })
		thinner, err := s.newCache(old.save(), kept)
		if s.err = cmp.Or(s.err, err); err != nil {
			return
		}
		old.node.Close()
		s.caches[i] = thinner
	}
	s.census.forget()
}
