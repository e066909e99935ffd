package event

import "sync/atomic"

// Kinds is a set of event kinds.
type Kinds uint32

// KindsOf returns the set of the given kinds.
func KindsOf(kinds ...Kind) Kinds {
	var set Kinds
	for _, kind := range kinds {
		set |= 1 << kind
	}
	return set
}

// Has reports whether the set holds kind.
func (k Kinds) Has(kind Kind) bool { return k&(1<<kind) != 0 }

// Observer receives events. Observe runs inside the reporting task, often under
// a cache lock: it must be quick, must not block and must not call the server.
type Observer interface {
	// Kinds returns the kinds of event to deliver.
	Kinds() Kinds
	Observe(*Event)
}

// Hub fans events out to a fixed list of observers. Reporters ask Wants before
// they fill in an event, so an unobserved kind costs one load.
type Hub struct {
	wanted      atomic.Uint32
	subscribers []subscriber
}

type subscriber struct {
	observer Observer
	kinds    atomic.Uint32
}

// Attach adds an observer. It must be called before any task runs.
func (h *Hub) Attach(observer Observer) {
	h.subscribers = append(h.subscribers, subscriber{observer: observer})
	h.Refresh()
}

// Refresh asks every observer again which kinds it wants. Calls must not overlap.
func (h *Hub) Refresh() {
	var wanted Kinds
	for i := range h.subscribers {
		s := &h.subscribers[i]
		kinds := s.observer.Kinds()
		s.kinds.Store(uint32(kinds))
		wanted |= kinds
	}
	h.wanted.Store(uint32(wanted))
}

// Wants reports whether any observer takes events of this kind.
func (h *Hub) Wants(kind Kind) bool { return Kinds(h.wanted.Load()).Has(kind) }

// Report delivers e to the observers that take its kind.
func (h *Hub) Report(e *Event) {
	for i := range h.subscribers {
		if s := &h.subscribers[i]; Kinds(s.kinds.Load()).Has(e.Kind) {
			s.observer.Observe(e)
		}
	}
}
