package watch

import (
	"strconv"
	"strings"

	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/wire"
)

func (l *Logger) wants(topics Topics) bool { return Topics(l.topics.Load())&topics != 0 }

// Kinds implements event.Observer.
func (l *Logger) Kinds() (kinds event.Kinds) {
	for kind, topics := range [...]Topics{
		event.Lookup: Fetchers, event.Store: Mutations, event.Departure: Evictions | Deletions, event.PageMove: SysEvents,
	} {
		if l.wants(topics) {
			kinds |= event.KindsOf(event.Kind(kind))
		}
	}
	return kinds
}

// Log is Observe for an event that only watchers are to see.
func (l *Logger) Log(e *event.Event) {
	if l.Kinds()&event.KindsOf(e.Kind) != 0 {
		l.Observe(e)
	}
}

// Observe implements event.Observer.
func (l *Logger) Observe(e *event.Event) {
	s := &l.sources[e.Source]
	var topic Topics
	switch {
	case e.Kind == event.Lookup:
		topic = Fetchers
		l.begin(s, "item_get").key(e.Key).word(" status=", e.Status.String()).class(e).number(" cfd=", int64(e.Conn))
	case e.Kind == event.Store:
		topic = Mutations
		l.begin(s, "item_store").key(e.Key).word(" status=", e.Status.String()).word(" cmd=", e.Op.String()).
			number(" ttl=", int64(uint32(e.TTLSeconds))).class(e).number(" cfd=", int64(e.Conn))
	case e.Kind == event.PageMove:
		l.submit(l.begin(s, "slab_move").number(" src=", int64(e.Move.From)).number(" dst=", int64(e.Move.To)), SysEvents)
		return
	case e.Cause == event.Evicted && l.wants(Evictions):
		topic = Evictions
		l.begin(s, "eviction").victim(e)
	case e.Cause == event.Deleted && l.wants(Deletions):
		topic = Deletions
		l.begin(s, "deleted").key(e.Key).word(" cmd=", choose(s.MetaDelete, "md", "delete")).class(e)
	default:
		return
	}
	l.submit(s.number(" size=", int64(e.ValueBytes)), topic)
}

// Connection logs a connection's opening, or its closing if there is a reason.
// remote is an address such as "tcp:127.0.0.1:40000".
func (l *Logger) Connection(source, descriptor int, remote, reason string) {
	if !l.wants(ConnEvents) {
		return
	}
	transport, address, _ := strings.Cut(remote, ":")
	host, port := "unix", "0"
	if colon := strings.LastIndexByte(address, ':'); transport != "unix" && colon >= 0 {
		host, port = strings.Trim(address[:colon], "[]"), address[colon+1:]
	}
	s := l.begin(&l.sources[source], choose(reason == "", "conn_new", "conn_close"))
	s.word(" rip=", host).word(" rport=", port).word(" transport=", choose(transport == "unix", "local", strings.TrimSuffix(transport, "6")))
	if reason != "" {
		s.word(" reason=", reason)
	}
	l.submit(s.number(" cfd=", int64(descriptor)), ConnEvents)
}

func choose(first bool, a, b string) string {
	if first {
		return a
	}
	return b
}

// begin starts a line. Its microseconds are not padded, because memcached's are
// not and the readers of these logs allow for that.
func (l *Logger) begin(s *Source, kind string) *Source {
	unixNanos := l.startUnixNanos + s.NowNanos
	s.line = s.line[:0]
	return s.number("ts=", unixNanos/1e9).number(".", unixNanos%1e9/1e3).number(" gid=", int64(l.lastID.Add(1))).word(" type=", kind)
}

func (s *Source) word(label, word string) *Source {
	s.line = append(append(s.line, label...), word...)
	return s
}

func (s *Source) number(label string, n int64) *Source {
	s.line = strconv.AppendInt(append(s.line, label...), n, 10)
	return s
}

func (s *Source) key(key []byte) *Source {
	s.line = wire.AppendEscaped(append(s.line, " key="...), key)
	return s
}

func (s *Source) class(e *event.Event) *Source { return s.number(" clsid=", int64(e.Class)) }

// victim describes an item that was taken from its LRU's tail.
func (s *Source) victim(e *event.Event) *Source {
	ttl := max(e.TTLSeconds, 0)
	if e.TTLSeconds == 0 {
		ttl = -1
	}
	return s.key(e.Key).word(" fetch=", choose(e.Fetched, "yes", "no")).number(" ttl=", ttl).number(" la=", e.AgeSeconds).class(e)
}
