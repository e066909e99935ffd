package play

import "slices"

const (
	ttlBits       = 26
	maxTTLSeconds = 1<<ttlBits - 1 // two years
	bucketEntries = 8              // one cache line
	pageBits      = 10             // the table begins as one page, of 64 KiB
	maxBucketBits = 20             // 8 Mi keys in 64 MiB
)

// ttlMemory holds the TTL of each key's last write. An entry is one word: the
// top of the key's hash above the TTL, or 0 for none. A bucket is chosen by the
// top of the hash and keeps its entries in order of use. The table doubles when
// a bucket overflows, and at its largest forgets that bucket's oldest key.
type ttlMemory struct {
	// pages let the table grow a piece at a time, so that it never stands twice in memory.
	pages     []*ttlPage
	bits      uint
	forgotten int64
}

type (
	ttlPage   [1 << pageBits]ttlBucket
	ttlBucket [bucketEntries]uint64
)

func (m *ttlMemory) bucket(hash uint64) *ttlBucket {
	at := hash >> (64 - m.bits)
	return &m.pages[at>>pageBits][at%(1<<pageBits)]
}

// tagOf is never 0.
func tagOf(hash uint64) uint64 { return (hash | 1<<ttlBits) &^ maxTTLSeconds }

// recall returns a key's TTL, or fallback.
func (m *ttlMemory) recall(hash uint64, fallback uint32) uint32 {
	if m.pages == nil {
		return fallback
	}
	bucket := m.bucket(hash)
	at := bucket.find(tagOf(hash))
	if at < 0 {
		return fallback
	}
	bucket.promote(at, bucket[at])
	return uint32(bucket[0] & maxTTLSeconds)
}

// remember records a key's TTL. It spends no new entry on fallback, which
// recall returns anyway.
func (m *ttlMemory) remember(hash uint64, ttlSeconds, fallback uint32) {
	if m.pages == nil {
		if ttlSeconds == fallback {
			return
		}
		m.pages, m.bits = []*ttlPage{new(ttlPage)}, pageBits
	}
	tag := tagOf(hash)
	at := m.bucket(hash).find(tag)
	if at < 0 {
		if ttlSeconds == fallback {
			return
		}
		m.makeRoom(hash)
		at = bucketEntries - 1
	}
	m.bucket(hash).promote(at, tag|uint64(min(ttlSeconds, maxTTLSeconds)))
}

func (m *ttlMemory) makeRoom(hash uint64) {
	for m.bucket(hash)[bucketEntries-1] != 0 {
		if m.bits == maxBucketBits {
			m.forgotten++
			return
		}
		m.grow()
	}
}

func (m *ttlMemory) grow() {
	old, spare := m.pages, new(ttlPage)
	m.pages, m.bits = make([]*ttlPage, 2*len(old)), m.bits+1
	for i, page := range old {
		m.pages[2*i], m.pages[2*i+1] = spare, new(ttlPage)
		for _, bucket := range page {
			for _, entry := range slices.Backward(bucket[:]) {
				if entry != 0 {
					m.bucket(entry).promote(bucketEntries-1, entry)
				}
			}
		}
		*page, spare = ttlPage{}, page
	}
}

func (b *ttlBucket) find(tag uint64) int {
	for at, entry := range b {
		if entry&^maxTTLSeconds == tag {
			return at
		}
	}
	return -1
}

// promote drops the entry at a place, and puts a new one first.
func (b *ttlBucket) promote(at int, entry uint64) {
	for ; at > 0; at-- {
		b[at] = b[at-1]
	}
	b[0] = entry
}
