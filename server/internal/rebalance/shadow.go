package rebalance

import (
	"math/bits"
	"sync/atomic"
)

const (
	maxClasses = 64
	shadowWays = 4

	// An entry is, from the top: fingerprint, class, sequence, mortal, expiry.
	expiryBits      = 16
	mortalBit       = 1 << expiryBits
	sequenceShift   = expiryBits + 1
	sequenceMask    = 1<<20 - 1
	classShift      = sequenceShift + 20
	fingerprintFrom = classShift + 6
)

// shadow remembers each class's latest evictions, as if the class were a little
// larger, and counts the misses that those keys would have turned into hits.
//
// It is one fixed, lossy table of atomic words, so workers share it without
// locks. A class whose shadow would outgrow its share follows a hashed sample of
// its keys.
type shadow struct {
	buckets [][shadowWays]atomic.Uint64
	queues  [maxClasses]shadowQueue
}

// shadowQueue is one class's part. An entry is in it while it is among the
// class's last `depth` entries.
type shadowQueue struct {
	added atomic.Uint64
	depth atomic.Uint32
	// One key in 2^sampleShift is followed.
	sampleShift atomic.Uint32
	hits        atomic.Int64
}

func (s *shadow) capacity() int { return len(s.buckets) * shadowWays }

// resize makes a class's shadow cover this many items with at most maxEntries.
func (q *shadowQueue) resize(items, maxEntries int) {
	shift := bits.Len(uint((items - 1) / max(maxEntries, 1)))
	q.sampleShift.Store(uint32(shift))
	q.depth.Store(uint32(max(items>>shift, 1)))
}

// entries returns how many evictions the queue covers now.
func (q *shadowQueue) entries() uint64 { return min(q.added.Load(), uint64(q.depth.Load())) }

// follows reports whether a key is in the class's sample.
func (q *shadowQueue) follows(hash uint64) bool { return hash&(1<<q.sampleShift.Load()-1) == 0 }

// locate takes the bucket from the top of the hash and the fingerprint from its
// middle. The bottom decides the sample.
func (s *shadow) locate(hash uint64) (bucket *[shadowWays]atomic.Uint64, fingerprint uint64) {
	index, _ := bits.Mul64(hash, uint64(len(s.buckets)))
	return &s.buckets[index], hash>>24&(1<<(64-fingerprintFrom)-1) | 1
}

// position returns an entry's queue, and whether the entry is still in it.
func (s *shadow) position(entry uint64) (*shadowQueue, bool) {
	q := &s.queues[entry>>classShift%maxClasses]
	newer := (q.added.Load() - entry>>sequenceShift) & sequenceMask
	return q, newer < uint64(q.depth.Load())
}

// EvictedWide implements policy.WideKeyWatcher.
func (s *shadow) EvictedWide(hash uint64, class int, nowSeconds, expirySeconds uint32) {
	q := &s.queues[class]
	if !q.follows(hash) {
		return
	}
	bucket, fingerprint := s.locate(hash)
	entry := fingerprint<<fingerprintFrom | uint64(class)<<classShift | q.added.Add(1)&sequenceMask<<sequenceShift
	if expirySeconds != 0 && expirySeconds-nowSeconds < 1<<(expiryBits-1) {
		entry |= mortalBit | uint64(uint16(expirySeconds))
	}
	for way := range bucket {
		old := bucket[way].Load()
		if _, queued := s.position(old); !queued || old>>fingerprintFrom == fingerprint {
			bucket[way].Store(entry)
			return
		}
	}
	bucket[fingerprint>>1%shadowWays].Store(entry)
}

// MissedWide implements policy.WideKeyWatcher.
func (s *shadow) MissedWide(hash uint64, nowSeconds uint32) {
	entry := s.take(hash)
	q, queued := s.position(entry)
	expired := entry&mortalBit != 0 && int16(uint16(entry)-uint16(nowSeconds)) <= 0
	if queued && !expired {
		q.hits.Add(1)
	}
}

// ChangedWide implements policy.WideKeyWatcher: more memory would not have kept the old value useful.
func (s *shadow) ChangedWide(hash uint64) { s.take(hash) }

// take removes and returns a key's entry. The empty entry is of class 0, whose
// queue has no depth. A key outside the sample matches nothing: its chance matches
// would count for as many keys as each sampled one stands for.
func (s *shadow) take(hash uint64) uint64 {
	bucket, fingerprint := s.locate(hash)
	for way := range bucket {
		entry := bucket[way].Load()
		if entry>>fingerprintFrom != fingerprint {
			continue
		}
		if q, _ := s.position(entry); q.follows(hash) && bucket[way].CompareAndSwap(entry, 0) {
			return entry
		}
	}
	return 0
}
