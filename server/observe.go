package server

import (
	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/event"
)

// Observer receives a server's events. Its method Kinds() Kinds names the kinds
// to deliver. Observe(*Event) runs inside the reporting task, often under a
// cache lock: it must be quick, must not block and must not call the server.
type Observer = event.Observer

// Event describes one occurrence. It and its Key are valid only during Observe.
type Event = event.Event

// Kind says what an Event reports, and Kinds is a set of them.
type (
	Kind  = event.Kind
	Kinds = event.Kinds
)

// KindsOf returns the set of the given kinds.
func KindsOf(kinds ...Kind) Kinds { return event.KindsOf(kinds...) }

// The kinds of event.
const (
	RequestEvent   = event.Request   // one key of one command, once it is answered
	LookupEvent    = event.Lookup    // any search of the hash table
	StoreEvent     = event.Store     // an attempt to link an item, or a failure to allocate one
	DepartureEvent = event.Departure // an item leaving the cache
	PageMoveEvent  = event.PageMove  // a page arriving in another class or in the pool
	ConnOpenEvent  = event.ConnOpen
	ConnCloseEvent = event.ConnClose
)

// Op is what a request asks for, whichever protocol carried it.
type Op = event.Op

// The operations.
const (
	Get         = event.Get
	Gets        = event.Gets
	Set         = event.Set
	Add         = event.Add
	Replace     = event.Replace
	Append      = event.Append
	Prepend     = event.Prepend
	CAS         = event.CAS
	Delete      = event.Delete
	Incr        = event.Incr
	Decr        = event.Decr
	Touch       = event.Touch
	GetAndTouch = event.GetAndTouch
	Flush       = event.Flush
)

// Status is the outcome of a request, lookup or store.
type Status = event.Status

// The outcomes. String gives the names in memcached's log lines.
const (
	Found        = event.Found
	NotFound     = event.NotFound
	FoundFlushed = event.FoundFlushed
	FoundExpired = event.FoundExpired
	Stored       = event.Stored
	NotStored    = event.NotStored
	Exists       = event.Exists
	TooLarge     = event.TooLarge
	NoMemory     = event.NoMemory
	NonNumeric   = event.NonNumeric
)

// Cause is the one reason why an item left the cache.
type Cause = event.Cause

// The causes.
const (
	Evicted     = event.Evicted     // taken live from an LRU tail to make room
	Expired     = event.Expired     // outlived its TTL
	Flushed     = event.Flushed     // invalidated by flush_all
	Replaced    = event.Replaced    // gave way to a newer value of its key
	Deleted     = event.Deleted     // removed by a client
	PageMoved   = event.PageMoved   // dropped with the page that it sat on
	FailedStore = event.FailedStore // removed because a set of its key failed

	// Causes is the number of causes.
	Causes = event.Causes
)

// Move is the account of one page move. Class 0 is the pool.
type Move = event.Move

// Stats is a snapshot of the cache, with a ClassStats for each slab class, whose
// MemoryUse splits its pages by what they hold.
type (
	Stats      = cache.Stats
	ClassStats = cache.ClassStats
	MemoryUse  = cache.MemoryUse
	MoverStats = cache.MoverStats
)
