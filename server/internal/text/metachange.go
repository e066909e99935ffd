package text

import (
	"cmp"
	"strconv"

	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/client"
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
	"github.com/slablab/slablab/server/internal/stats"
)

// parseChange reads an md or ma, which mostly have one error for all bad flags.
func (m *meta) parseChange(c *client.Client, w words) bool {
	if !admitMeta(c, w, 2, "CLIENT_ERROR options flags too long") {
		return false
	}
	switch problem := m.parse(c, w, 2); {
	case problem != "" && c.Is1645() && w.is(0, "md"):
		c.Out.Line(problem)
	case problem != "":
		c.Out.Line("CLIENT_ERROR invalid or duplicate flag")
	case m.longOpaque:
		c.Out.Line(opaqueTooLong)
	default:
		return true
	}
	return false
}

// metaDelete is md.
func metaDelete(c *client.Client, w words) {
	var m meta
	if !m.parseChange(c, w) {
		return
	}
	key := c.Session.Key(m.key)
	c.Session.Lock(key)
	status := event.NotFound
	if it := c.Session.Find(key); it != nil {
		status = m.invalidate(c, key, it)
		c.Session.Release(it)
	} else {
		c.Session.CountAbsentDelete(key)
	}
	c.Session.Unlock(key)
	if status == event.Stored {
		c.Report(event.Delete, m.key, event.Found)
	} else {
		c.Counters.Add(stats.DeleteMisses, 1)
		c.Report(event.Delete, m.key, status)
	}
	if status != event.Stored || !m.has('q') {
		m.replyWithoutItem(c, metaCodes[status])
	}
}

// invalidate deletes, empties or marks an item as stale, and returns Stored if it did.
func (m *meta) invalidate(c *client.Client, key cache.Key, it *item.Item) event.Status {
	if m.has('C') && m.compareCAS != it.CAS() {
		return event.Exists
	}
	if m.has('x') {
		old := it
		if it = c.Create(key, old, m.clientFlags, m.expiry, nil, cmp.Or(m.newCAS, it.CAS())); it == nil {
			return event.NotStored
		}
		defer c.Session.Release(it)
		c.LogCreation(event.Set, old, it)
	}
	switch {
	case m.has('I'):
		if m.has('T') {
			it.Expiry = m.expiry
		}
		it.Marks = it.Marks&^item.TokenSent | item.Stale
		c.Cache.SetCAS(it, m.newCAS)
	case m.has('x'):
		c.Counters.AddClass(c.Cache.Class(it), stats.DeleteHits)
	default:
		c.Counters.AddClass(c.Cache.Class(it), stats.DeleteHits)
		source := c.Logger.Source(c.Task)
		source.MetaDelete = true
		c.Session.Unlink(it, event.Deleted)
		source.MetaDelete = false
	}
	return event.Stored
}

// metaArithmetic is ma.
func metaArithmetic(c *client.Client, w words) {
	var m meta
	if !m.parseChange(c, w) {
		return
	}
	decrement := m.mode == 'D' || m.mode == '-'
	if !decrement && m.mode != 0 && m.mode != 'I' && m.mode != '+' {
		c.Out.Line("CLIENT_ERROR invalid mode for ma M token")
		return
	}
	key := c.Session.Key(m.key)
	c.Session.Lock(key)
	defer c.Session.Unlock(key)
	result, created := c.Arithmetic(key, client.Change{
		ArithmeticRequest: cache.ArithmeticRequest{Decrement: decrement, Delta: m.delta, CompareCAS: m.compareCAS, NewCAS: m.newCAS},
		Create:            m.has('N'), Initial: m.initial,
	})
	if created {
		c.LogCreation(event.Add, nil, result.Item)
	}
	switch {
	case result.Status == event.Stored:
		start := len(c.Out.Text)
		m.replyWithCounter(c, result, created)
		if m.has('q') && (!created || c.Is1645()) {
			c.Out.Text = c.Out.Text[:start]
		}
	case result.Status == event.NonNumeric:
		c.Out.Line(nonNumeric)
	case result.Status == event.NoMemory && result.Class == 0:
		c.Out.Line("SERVER_ERROR Out of memory allocating new item")
	case result.Status == event.NoMemory:
		c.Out.Line("SERVER_ERROR out of memory")
	default:
		m.replyWithoutItem(c, metaCodes[result.Status])
	}
}

// replyWithCounter also sets the TTL, where its flag stands among the others.
func (m *meta) replyWithCounter(c *client.Client, result cache.ArithmeticResult, created bool) {
	var space [20]byte
	out, it, digits := c.Out, result.Item, strconv.AppendUint(space[:0], result.Value, 10)
	if m.has('v') {
		out.Number("VA ", uint64(len(digits)))
	} else {
		out.String("HD")
	}
	for _, flag := range m.flags {
		switch {
		case flag[0] == 'T':
			it.Expiry = m.expiry
		case flag[0] == 'N' && created:
			it.Expiry = m.createExpiry
		case flag[0] == 'c' || flag[0] == 't':
			m.appendItemFlag(c, it, flag)
		default:
			out.Text = m.appendEcho(out.Text, flag, m.has('b'))
		}
	}
	if out.EndLine(); m.has('v') {
		out.Bytes(digits)
		out.EndLine()
	}
}
