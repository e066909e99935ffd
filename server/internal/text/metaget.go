package text

import (
	"encoding/base64"
	"fmt"

	"github.com/slablab/slablab/server/internal/client"
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
	"github.com/slablab/slablab/server/internal/stats"
)

// metaGet is mg.
func metaGet(c *client.Client, w words) {
	var m meta
	if !admitMeta(c, w, 2, tooManyFlags) {
		return
	}
	if problem := m.parse(c, w, 2); problem != "" {
		c.Out.Line(problem)
		return
	}
	if m.longOpaque {
		c.Out.Line(opaqueTooLong)
		return
	}
	s := c.Session
	key := s.Key(m.key)
	s.Lock(key)
	it, created := s.Find(key), false
	if it == nil {
		s.CountMiss(key)
		if m.has('N') {
			it = c.Create(key, nil, 0, 0, nil, m.newCAS)
			created = it != nil
		}
	}
	read, fromFlash, status := client.Read{Op: event.Get}, it != nil && it.OnFlash() && m.wantsValueOf(it), event.Found
	if it != nil {
		if fromFlash {
			status = m.replyFromFlash(c, it)
		} else {
			m.replyWithItem(c, it, created)
		}
		if m.has('T') {
			read = client.Read{Op: event.GetAndTouch, Expiry: m.expiry}
		} else {
			s.CountHit(it)
		}
		if !m.has('u') {
			s.MarkHit(it)
		}
	} else if !m.has('q') {
		m.replyWithoutItem(c, "EN")
	}
	s.Unlock(key)
	if fromFlash {
		c.FetchedFlash(m.key, read, it, status)
		s.Release(it)
	} else {
		c.Fetched(m.key, read, it)
	}
}

func (m *meta) wantsValueOf(it *item.Item) bool {
	return m.has('v') && (!m.has('C') || m.compareCAS != it.CAS())
}

// replyFromFlash answers a value that is gone as any other miss, with the flags that
// a client matches replies by. memcached's is a bare EN.
func (m *meta) replyFromFlash(c *client.Client, header *item.Item) event.Status {
	status := c.ReadFlash(header)
	start := len(c.Out.Text)
	if status == event.NoMemory {
		c.Out.Line(noMemoryForGet)
	} else if !m.has('q') {
		m.replyWithoutItem(c, "EN")
	}
	if status == event.Found {
		c.IfLost(start)
		m.appendHitLine(c, header, true, false)
		c.AwaitValue(crlf)
	}
	return status
}

// replyWithItem takes over the reference. The caller holds the item lock.
func (m *meta) replyWithItem(c *client.Client, it *item.Item, created bool) {
	withValue := m.wantsValueOf(it)
	if m.appendHitLine(c, it, withValue, created); withValue {
		c.Out.Value(it)
		c.Out.EndLine()
	} else {
		c.Out.Hold(it)
	}
}

// appendHitLine acts on the flags in their order, so that "t T30" shows the old
// TTL and "T30 t" the new.
func (m *meta) appendHitLine(c *client.Client, it *item.Item, withValue, created bool) {
	out := c.Out
	if withValue {
		out.Number("VA ", uint64(it.FullValueBytes()))
	} else {
		out.String("HD")
	}
	won := false
	for _, flag := range m.flags {
		switch flag[0] {
		case 'T':
			it.Expiry = m.expiry
		case 'N':
			if created {
				it.Expiry, won = m.createExpiry, true
			}
		case 'R':
			won = won || !created && !it.Has(item.TokenSent) && it.Expiry != 0 && it.Expiry < m.recacheBefore
		default:
			m.appendItemFlag(c, it, flag)
		}
	}
	if it.Has(item.TokenSent) {
		out.String(" Z")
	}
	if it.Has(item.Stale) {
		out.String(" X")
		won = won || !it.Has(item.TokenSent)
	}
	if won {
		out.String(" W")
		it.Marks |= item.TokenSent
	}
	out.EndLine()
}

func (m *meta) appendItemFlag(c *client.Client, it *item.Item, flag []byte) {
	switch out := c.Out; flag[0] {
	case 's':
		out.Number(" s", uint64(it.FullValueBytes()))
	case 't':
		appendTTL(c, it)
	case 'c':
		out.Number(" c", it.CAS())
	case 'f':
		out.Number(" f", uint64(it.ClientFlags()))
	case 'l':
		out.Number(" l", uint64(c.Cache.Now()-it.Time))
	case 'h':
		out.Number(" h", uint64(min(it.Marks&item.Fetched, 1)))
	default:
		out.Text = m.appendEcho(out.Text, flag, it.Has(item.BinaryKey))
	}
}

// metaDebug is me.
func metaDebug(c *client.Client, w words) {
	if len(w) < 2 || len(w[1]) > item.MaxKeyBytes {
		c.Reply(badFormat)
		return
	}
	name := w[1]
	if w.is(2, "b") {
		var ok bool
		if name, ok = decodeKey(c, name); !ok {
			c.Reply(badFormat)
			return
		}
	}
	c.Counters.Add(stats.MetaDebugs, 1)
	key := c.Session.Key(name)
	c.Session.Lock(key)
	defer c.Session.Unlock(key)
	it := c.Session.Find(key)
	if it == nil {
		c.Reply("EN")
		return
	}
	defer c.Session.Release(it)
	if it.Has(item.BinaryKey) {
		name = base64.StdEncoding.AppendEncode(nil, name)
	}
	now, ttl := c.Cache.Now(), int32(-1)
	if it.Expiry != 0 {
		if ttl = int32(it.Expiry - now); !c.Is1645() {
			ttl = -ttl
		}
	}
	c.Out.Text = fmt.Appendf(c.Out.Text, "ME %s exp=%d la=%d cas=%d fetch=%s cls=%d size=%d\r\n",
		name, ttl, now-it.Time, it.CAS(), fetched(it), c.Cache.Class(it), it.FullSize())
}

func fetched(it *item.Item) string {
	if it.Has(item.Fetched) {
		return "yes"
	}
	return "no"
}
