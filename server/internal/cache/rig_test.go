package cache

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
	"github.com/slablab/slablab/server/internal/settings"
)

type heapMemory struct{ mappedBytes, discardedBytes int }

func (m *heapMemory) Map(n int) ([]byte, error) { m.mappedBytes += n; return make([]byte, n), nil }
func (m *heapMemory) Unmap(block []byte)        { m.mappedBytes -= len(block) }
func (m *heapMemory) Discard(part []byte)       { m.discardedBytes += len(part) }

// rig is a cache with one worker, whose background tasks run only when time is
// advanced. It audits the cache when the test ends.
type rig struct {
	*Session
	t      testing.TB
	c      *Cache
	memory heapMemory
	now    int64
	due    [Tasks]int64
	events []event.Event
}

func newRig(t testing.TB, flags string, options ...func(*Env)) *rig {
	t.Helper()
	cfg, err := settings.Parse(strings.Fields(flags))
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{t: t}
	env := Env{
		Memory: &r.memory, Events: &event.Hub{}, StartUnixNanos: 1_700_000_000 * second,
		Wake: func(task Task) { r.due[task] = min(r.due[task], r.now) },
	}
	env.Events.Attach(r)
	for _, option := range options {
		option(&env)
	}
	if r.c, err = New(cfg, env); err != nil {
		t.Fatal(err)
	}
	r.Session = r.c.NewSession(0)
	t.Cleanup(func() {
		if err := r.c.Audit(true); err != nil {
			t.Error(err)
		}
	})
	r.advance(0)
	return r
}

func elided(env *Env) { env.ElideValues = true }

func (r *rig) Kinds() event.Kinds { return event.KindsOf(event.Departure, event.PageMove) }

func (r *rig) Observe(e *event.Event) {
	kept := *e
	kept.Key = bytes.Clone(e.Key)
	r.events = append(r.events, kept)
}

func (r *rig) advance(nanos int64) {
	for end := r.now + nanos; ; {
		next := Clock
		for task := range Task(Tasks) {
			if r.due[task] < r.due[next] {
				next = task
			}
		}
		if r.due[next] > end {
			r.now = end
			return
		}
		r.now = max(r.now, r.due[next])
		r.due[next] = Never
		r.due[next] = min(r.due[next], r.c.Step(next, r.now))
	}
}

func (r *rig) store(op event.Op, key string, exptime int64, value []byte) event.Status {
	k := r.Key([]byte(key))
	u, status := r.Allocate(k, 0, r.c.Expiry(exptime), len(value))
	if status != event.Stored {
		r.FailStore(k, op, status, op == event.Set)
		return status
	}
	if !r.Write(&u, value) {
		r.Release(u.Item)
		return event.NoMemory
	}
	return r.Store(u.Item, StoreRequest{Op: op}).Status
}

func (r *rig) set(key string, valueBytes int) { r.t.Helper(); r.setFor(key, 0, valueBytes) }

func (r *rig) setFor(key string, exptime int64, valueBytes int) {
	r.t.Helper()
	if status := r.store(event.Set, key, exptime, valueOf(key, valueBytes)); status != event.Stored {
		r.t.Fatalf("set %s of %d bytes: %v", key, valueBytes, status)
	}
}

func (r *rig) fill(prefix string, count, valueBytes int) {
	r.t.Helper()
	for i := range count {
		r.set(keyOf(prefix, i), valueBytes)
	}
}

func keyOf(prefix string, i int) string { return fmt.Sprintf("%s%06d", prefix, i) }

func valueOf(key string, n int) []byte { return bytes.Repeat([]byte(key), n/len(key)+1)[:n] }

// get returns nil on a miss.
func (r *rig) get(key string) []byte {
	it, _ := r.Get(r.Key([]byte(key)))
	if it == nil {
		return nil
	}
	defer r.Release(it)
	return append([]byte{}, bytes.Join(it.AppendSegments(nil), nil)...)
}

// peek returns a key's item without touching it.
func (r *rig) peek(key string) *item.Item {
	k := r.Key([]byte(key))
	return r.c.table.Find(k.Bytes, k.hash)
}

func (r *rig) stats() *Stats {
	var s Stats
	r.c.Stats(&s)
	return &s
}

func (r *rig) class(id int) ClassStats { return r.stats().Classes[id-1] }

func (r *rig) departures(cause event.Cause) (keys []string) {
	for _, e := range r.events {
		if e.Kind == event.Departure && e.Cause == cause {
			keys = append(keys, string(e.Key))
		}
	}
	return keys
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}
