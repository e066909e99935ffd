package binary

import (
	"math"

	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/client"
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
)

const clientFlagsBytes = 4

func expiryAt(c *client.Client, extras []byte) uint32 {
	return c.Cache.Expiry(int64(bigEndian.Uint32(extras)))
}

// get is get, getk, gat, gatk and touch.
func get(c *client.Client, cmd *command, r request) {
	c.Swallow(r.valueBytes)
	read := client.Read{Op: cmd.op}
	if len(r.extras) > 0 {
		read.Expiry = expiryAt(c, r.extras)
	}
	it, cas := c.Fetch(r.key, read)
	if !cmd.returnsKey {
		r.key = nil
	}
	switch {
	case it == nil:
		miss(c, cmd, &r)
	case cmd.op == event.Touch:
		r.ticket.header(c, success, clientFlagsBytes, 0, 0, cas)
		c.Out.Text = bigEndian.AppendUint32(c.Out.Text, it.ClientFlags())
		c.Out.Hold(it)
	case it.OnFlash():
		getFromFlash(c, cmd, &r, read, it, cas)
	default:
		beginHit(c, &r, it, cas)
		c.Out.Value(it)
	}
}

func miss(c *client.Client, cmd *command, r *request) {
	switch {
	case cmd.quiet:
	case cmd.returnsKey:
		r.ticket.header(c, notFound, 0, len(r.key), 0, 0)
		c.Out.Bytes(r.key)
	default:
		r.ticket.fail(c, notFound)
	}
}

// beginHit adds a response up to its value.
func beginHit(c *client.Client, r *request, it *item.Item, cas uint64) {
	r.ticket.header(c, success, clientFlagsBytes, len(r.key), it.ValueBytes(), cas)
	c.Out.Text = append(bigEndian.AppendUint32(c.Out.Text, it.ClientFlags()), r.key...)
}

func getFromFlash(c *client.Client, cmd *command, r *request, read client.Read, header *item.Item, cas uint64) {
	it, status := c.FetchFromFlash(header, read)
	if status == event.NoMemory {
		r.ticket.fail(c, outOfMemory)
		return
	}
	start, writeNow := len(c.Out.Text), c.WriteNow
	if miss(c, cmd, r); it != nil {
		c.IfLost(start)
		c.WriteNow = writeNow
		beginHit(c, r, it, cas)
		c.AwaitValue("")
	}
}

// store is set, add, replace, append and prepend.
func store(c *client.Client, cmd *command, r request) {
	var clientFlags, expiry uint32
	p := &c.Store
	p.StoreRequest = cache.StoreRequest{Op: cmd.op, CompareCAS: r.cas}
	if len(r.extras) > 0 {
		clientFlags, expiry = bigEndian.Uint32(r.extras), expiryAt(c, r.extras[4:])
		if r.cas != 0 && c.Settings.CAS {
			p.Op = event.CAS
		}
	}
	p.Trailer, p.Marks, p.DropOld, p.Done, p.Echo = "", 0, cmd.op == event.Set, storeDone, append(p.Echo[:0], r.ticket[:]...)
	switch c.BeginStore(r.key, clientFlags, expiry, r.valueBytes) {
	case event.TooLarge:
		r.ticket.fail(c, tooLarge)
	case event.NoMemory:
		r.ticket.failWith(c, outOfMemory, "Out of memory allocating item")
	}
}

func storeDone(c *client.Client, result cache.StoreResult) {
	t, op := ticket(c.Store.Echo), c.Store.Op
	switch {
	case result.Status == event.Stored:
		t.succeed(c, "", result.CAS)
	case result.Status == event.NoMemory:
		t.failWith(c, outOfMemory, "Out of memory during read")
	case result.Status == event.Exists || op == event.Add:
		t.fail(c, exists)
	case result.Status == event.NotFound || op == event.Replace:
		t.fail(c, notFound)
	default:
		t.fail(c, notStored)
	}
}

func deleteKey(c *client.Client, _ *command, r request) {
	switch c.Delete(r.key, r.cas) {
	case event.Found:
		r.ticket.succeed(c, "", 0)
	case event.Exists:
		r.ticket.fail(c, exists)
	default:
		r.ticket.fail(c, notFound)
	}
}

// arithmetic is increment and decrement.
func arithmetic(c *client.Client, cmd *command, r request) {
	change := client.Change{
		ArithmeticRequest: cache.ArithmeticRequest{Decrement: cmd.op == event.Decr, Delta: bigEndian.Uint64(r.extras), CompareCAS: r.cas},
		Initial:           bigEndian.Uint64(r.extras[8:]),
		Create:            bigEndian.Uint32(r.extras[16:]) != math.MaxUint32,
		Expiry:            expiryAt(c, r.extras[16:]),
	}
	key := c.Session.Key(r.key)
	c.Session.Lock(key)
	defer c.Session.Unlock(key)
	result, created := c.Arithmetic(key, change)
	if created {
		c.LogCreation(event.Add, nil, result.Item)
	}
	switch {
	case result.Status == event.NonNumeric:
		r.ticket.fail(c, nonNumeric)
	case result.Status == event.NotFound:
		r.ticket.fail(c, notFound)
	case result.Status == event.Exists:
		r.ticket.fail(c, exists)
	case result.Status == event.NoMemory:
		r.ticket.failWith(c, outOfMemory, "Out of memory incrementing value")
	case !cmd.quiet:
		r.ticket.header(c, success, 0, 0, 8, result.Item.CAS())
		c.Out.Text = bigEndian.AppendUint64(c.Out.Text, result.Value)
	}
}
