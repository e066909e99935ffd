package cache

import (
	"sync"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
)

// Session is one task's way into the cache. It holds what the task would
// otherwise share with others: counters, queued bumps and the event in hand.
//
// Items that a Session returns carry a reference, which Release gives up. While
// it is held the key, client flags and value stay as they are; Marks, Time,
// Expiry and the CAS are stable only under the item lock.
type Session struct {
	// Conn is the descriptor number of the connection being served, for events.
	Conn int

	cache           *Cache
	source          int
	event           event.Event
	unlinkedChunked []*item.Item
	// segments is scratch space for a value on its way to or from flash.
	segments [][]byte

	hits           [MaxClasses + 1][lists]atomic.Int64
	expiredLookups atomic.Int64
	flushedLookups atomic.Int64
	// soleHits counts those of TryGet, which need no atomic operation.
	soleHits [MaxClasses + 1][lists]int64
	// savingHits counts, under an eviction policy, the hits that save an item from eviction: those on
	// an item whose count of hits was 0, or that changed its history.
	savingHits [MaxClasses + 1]atomic.Int64

	bumpsMu      sync.Mutex
	bumps        []*item.Item
	bumpsDropped int64
	// hasBumps spares the maintainer the lock when nothing is queued.
	hasBumps atomic.Bool
}

// NewSession returns the session of a worker, whose events carry the given
// source. All sessions are made before any task runs.
func (c *Cache) NewSession(source int) *Session {
	s := &Session{cache: c, source: source}
	c.sessions = append(c.sessions, s)
	return s
}

func (c *Cache) taskSession(task Task) *Session {
	return &Session{cache: c, source: c.env.FirstSource + int(task)}
}

// Key is a key with its hash.
type Key struct {
	Bytes []byte
	hash  uint32
}

// Key hashes a key of at most item.MaxKeyBytes.
func (s *Session) Key(bytes []byte) Key {
	return Key{Bytes: bytes, hash: uint32(xxh3.HashSeed(bytes, s.cache.hashSeed))}
}

// HashedKey is Session.Key for a caller that has the key's 64-bit hash.
func HashedKey(bytes []byte, hash uint64) Key { return Key{Bytes: bytes, hash: uint32(hash)} }

// wideHash returns the 64-bit hash that policies use. An item has room only for its low half.
func (c *Cache) wideHash(key []byte) uint64 { return xxh3.HashSeed(key, c.hashSeed) }

// KeyOf returns an item's key, valid while the item is referenced.
func KeyOf(it *item.Item) Key { return Key{Bytes: it.Key(), hash: it.Hash} }

// Lock takes a key's item lock. A task holds one at a time.
func (s *Session) Lock(key Key) { s.cache.table.Lock(key.hash).Lock() }

// Unlock gives up a key's item lock.
func (s *Session) Unlock(key Key) { s.cache.table.Lock(key.hash).Unlock() }

// Get reads a key: it returns the item with its CAS, or nil.
func (s *Session) Get(key Key) (it *item.Item, cas uint64) {
	lock := s.cache.table.Lock(key.hash)
	lock.Lock()
	if it = s.Find(key); it != nil {
		s.CountHit(it)
		s.MarkHit(it)
		cas = it.CAS()
	} else {
		s.CountMiss(key)
	}
	lock.Unlock()
	return it, cas
}

// TryGet is Get for a caller that runs alone and wants only the item's class, which is 0 for a miss.
// So it takes no lock and no reference. It does nothing and reports false if the item is dead or on
// flash, or if reads are observed.
func (s *Session) TryGet(key Key) (class int, ok bool) {
	c := s.cache
	if c.events.Wants(event.Lookup) || c.events.Wants(event.Request) {
		return 0, false
	}
	it, now := c.table.Find(key.Bytes, key.hash), c.Now()
	if it == nil {
		s.CountMiss(key)
		return 0, true
	}
	if c.clock.flushed(it, now) || hasExpired(it, now) || it.OnFlash() {
		return 0, false
	}
	class = c.Class(it)
	s.soleHits[class&MaxClasses][it.List()]++
	s.MarkHit(it)
	return class, true
}

// Touch is Get with a new expiry, and is not counted among the class's hits.
func (s *Session) Touch(key Key, expiry uint32) (it *item.Item, cas uint64) {
	s.Lock(key)
	defer s.Unlock(key)
	if it = s.Find(key); it == nil {
		s.CountMiss(key)
		return nil, 0
	}
	s.MarkHit(it)
	it.Expiry = expiry
	return it, it.CAS()
}

// Find returns a key's live item, leaving no trace on it, or nil. The caller
// holds the item lock.
func (s *Session) Find(key Key) *item.Item {
	it := s.lookup(key)
	if it != nil {
		it.Refs.Add(1)
	}
	return it
}

// lookup is Find without the reference. It frees a dead item.
func (s *Session) lookup(key Key) *item.Item {
	c := s.cache
	it, status := c.table.Find(key.Bytes, key.hash), event.Found
	switch now := c.Now(); {
	case it == nil:
		status = event.NotFound
	case c.clock.flushed(it, now):
		s.flushedLookups.Add(1)
		s.Unlink(it, event.Flushed)
		it, status = nil, event.FoundFlushed
	case hasExpired(it, now):
		s.expiredLookups.Add(1)
		s.Unlink(it, event.Expired)
		it, status = nil, event.FoundExpired
	}
	if c.events.Wants(event.Lookup) {
		e := s.newEvent(event.Lookup, key.Bytes, it)
		e.Status = status
		c.events.Report(e)
	}
	return it
}

// CountHit counts a read that found it. The caller holds the item lock.
func (s *Session) CountHit(it *item.Item) { s.hits[s.cache.Class(it)&MaxClasses][it.List()].Add(1) }

// CountMiss tells the policies of a read that found nothing.
func (s *Session) CountMiss(key Key) {
	s.cache.order.absent(s.cache, key.hash, true)
	if c := s.cache; c.keys != nil {
		c.keys.MissedWide(c.wideHash(key.Bytes), c.Now())
	}
}

// CountAbsentDelete tells the policies of a delete that found nothing.
func (s *Session) CountAbsentDelete(key Key) {
	s.cache.order.absent(s.cache, key.hash, false)
	if c := s.cache; c.keys != nil {
		c.keys.ChangedWide(c.wideHash(key.Bytes))
	}
}

// MarkHit records a hit for the eviction order. The caller holds the item lock.
func (s *Session) MarkHit(it *item.Item) { s.cache.order.hit(s, it) }

// newEvent starts an event about a key, and about its item unless that is nil.
func (s *Session) newEvent(kind event.Kind, key []byte, it *item.Item) *event.Event {
	e := &s.event
	// Fields are set one by one because most of an Event is its Move, which only the page mover
	// fills and clears.
	e.Kind, e.Source, e.Conn, e.Key = kind, s.source, s.Conn, key
	e.Op, e.Status, e.Cause, e.Fetched, e.AgeSeconds = 0, 0, 0, false, 0
	if it == nil {
		e.Class, e.ValueBytes, e.ItemBytes, e.ClientFlags, e.TTLSeconds = 0, 0, 0, 0, 0
	} else {
		e.Class, e.ValueBytes, e.ItemBytes = s.cache.Class(it), it.ValueBytes(), it.Size()
		e.ClientFlags, e.TTLSeconds = it.ClientFlags(), s.cache.TTLSeconds(it.Expiry)
		if it.OnFlash() {
			e.ValueBytes, e.ItemBytes = it.FullValueBytes(), it.FullSize()
		}
	}
	return e
}

func (s *Session) departure(it *item.Item, cause event.Cause) *event.Event {
	e := s.newEvent(event.Departure, it.Key(), it)
	e.Cause, e.Fetched, e.AgeSeconds = cause, it.Has(item.Fetched), age(it, s.cache.Now())
	return e
}
