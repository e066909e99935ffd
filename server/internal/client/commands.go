package client

import (
	"strconv"

	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
	"github.com/slablab/slablab/server/internal/stats"
)

// request starts a Request event, or returns nil if nobody wants one.
func (c *Client) request(op event.Op, key []byte, status event.Status) *event.Event {
	if !c.Events.Wants(event.Request) {
		return nil
	}
	e := &c.event
	e.Kind, e.Source, e.Conn, e.Op, e.Key, e.Status = event.Request, c.Task, c.Descriptor, op, key, status
	e.Class, e.ValueBytes, e.ItemBytes, e.ClientFlags, e.TTLSeconds, e.Continues = 0, 0, 0, 0, 0, false
	return e
}

func (c *Client) describe(e *event.Event, it *item.Item) {
	e.Class, e.ValueBytes, e.ItemBytes, e.ClientFlags = c.Cache.Class(it), it.ValueBytes(), it.Size(), it.ClientFlags()
	if it.OnFlash() {
		e.ValueBytes, e.ItemBytes = it.FullValueBytes(), it.FullSize()
	}
}

// Report tells observers of a request that has no size or TTL.
func (c *Client) Report(op event.Op, key []byte, status event.Status) {
	if e := c.request(op, key, status); e != nil {
		c.Requests.Report(e)
	}
}

// Read is a read of one key.
type Read struct {
	// Op is Get, Gets, Touch or GetAndTouch. The last two set Expiry.
	Op     event.Op
	Expiry uint32
	// Continues marks the later keys of a multi-get.
	Continues bool
}

func (r Read) touches() bool { return r.Op == event.Touch || r.Op == event.GetAndTouch }

// Fetch reads a key, and returns its referenced item with its CAS, or nil. Unless
// the read is a Touch, a header must go on to FetchFromFlash.
func (c *Client) Fetch(key []byte, read Read) (it *item.Item, cas uint64) {
	return c.fetch(c.Session.Key(key), read)
}

func (c *Client) fetch(key cache.Key, read Read) (it *item.Item, cas uint64) {
	if read.touches() {
		it, cas = c.Session.Touch(key, read.Expiry)
	} else {
		it, cas = c.Session.Get(key)
	}
	if it == nil || !it.OnFlash() || read.Op == event.Touch {
		c.Fetched(key.Bytes, read, it)
	}
	return it, cas
}

// Fetched counts and reports a read, but for a plain hit, which the cache counts.
func (c *Client) Fetched(key []byte, read Read, it *item.Item) {
	status, hits := event.Found, int64(1)
	switch {
	case it == nil && read.touches():
		status, hits = event.NotFound, 0
		c.Counters.Add(stats.TouchMisses, 1)
	case it == nil:
		status, hits = event.NotFound, 0
		c.Counters.Add(stats.GetMisses, 1)
	case read.touches():
		c.Counters.AddClass(c.Cache.Class(it), stats.TouchHits)
	}
	if c.Stats.Prefixes.On.Load() && read.Op != event.Touch {
		c.Stats.Prefixes.Add(key, stats.PrefixCounts{Gets: 1, Hits: hits})
	}
	if e := c.request(read.Op, key, status); e != nil {
		if it != nil {
			c.describe(e, it)
		}
		e.Continues, e.TTLSeconds = read.Continues, c.Cache.TTLSeconds(read.Expiry)
		c.Requests.Report(e)
	}
}

// Delete removes a key's item if compareCAS is 0 or matches. The status is Found,
// NotFound or Exists.
func (c *Client) Delete(key []byte, compareCAS uint64) event.Status {
	if c.Stats.Prefixes.On.Load() {
		c.Stats.Prefixes.Add(key, stats.PrefixCounts{Deletes: 1})
	}
	status, class := c.Session.Delete(c.Session.Key(key), compareCAS)
	switch status {
	case event.Found:
		c.Counters.AddClass(class, stats.DeleteHits)
	case event.NotFound:
		c.Counters.Add(stats.DeleteMisses, 1)
	}
	c.Report(event.Delete, key, status)
	return status
}

// Change is an incr or a decr.
type Change struct {
	cache.ArithmeticRequest
	// Create stores Initial, with Expiry, if the key is missing.
	Create  bool
	Initial uint64
	Expiry  uint32
}

// Arithmetic makes a change to a counter. The caller holds the key's lock, until
// which the result's item is valid.
func (c *Client) Arithmetic(key cache.Key, change Change) (result cache.ArithmeticResult, created bool) {
	op, hits, misses := event.Incr, stats.IncrHits, stats.IncrMisses
	if change.Decrement {
		op, hits, misses = event.Decr, stats.DecrHits, stats.DecrMisses
	}
	result = c.Session.Arithmetic(key, change.ArithmeticRequest)
	switch {
	case result.Class != 0:
		c.Counters.AddClass(result.Class, hits)
	case result.Status != event.NotFound:
	case !change.Create:
		c.Counters.Add(misses, 1)
	default:
		var space [20]byte
		result.Status, result.Value = event.NoMemory, change.Initial
		result.Item = c.Create(key, nil, 0, change.Expiry, strconv.AppendUint(space[:0], change.Initial, 10), change.NewCAS)
		if created = result.Item != nil; created {
			result.Status, op = event.Stored, event.Add
			c.Session.Release(result.Item) // the cache's own reference lasts as long as the lock
		}
	}
	if e := c.request(op, key.Bytes, result.Status); e != nil {
		if result.Item != nil {
			c.describe(e, result.Item)
			e.TTLSeconds = c.Cache.TTLSeconds(result.Item.Expiry)
		}
		c.Requests.Report(e)
	}
	return result, created
}

// Create stores a short value that the server itself has made, in place of old
// or nil, and returns its referenced item, or nil if there is no memory. The
// caller holds the key's lock.
func (c *Client) Create(key cache.Key, old *item.Item, clientFlags, expiry uint32, value []byte, cas uint64) *item.Item {
	upload, status := c.Session.Allocate(key, clientFlags, expiry, len(value))
	if status != event.Stored {
		return nil
	}
	if !c.Session.Write(&upload, value) {
		c.Session.Release(upload.Item)
		return nil
	}
	c.Session.Link(old, upload.Item, cas)
	return upload.Item
}

// Flush is flush_all. It reports false if -F forbids it.
func (c *Client) Flush(exptime int64) bool {
	c.Counters.Add(stats.Flushes, 1)
	if !c.Settings.FlushEnabled {
		c.Report(event.Flush, nil, event.NotStored)
		return false
	}
	c.Session.Flush(exptime)
	if e := c.request(event.Flush, nil, event.Stored); e != nil {
		e.TTLSeconds = c.Cache.TTLSeconds(c.Cache.Expiry(max(exptime, 0)))
		c.Requests.Report(e)
	}
	return true
}
