package cache

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"

	"github.com/slablab/slablab/server/internal/decimal"
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/item"
)

// ArithmeticRequest is an incr or a decr.
type ArithmeticRequest struct {
	Decrement bool
	Delta     uint64
	// CompareCAS must match, and NewCAS is the client's choice, unless they are 0.
	CompareCAS, NewCAS uint64
}

// ArithmeticResult is the outcome of an incr or a decr.
type ArithmeticResult struct {
	// Status is Stored, NotFound, NonNumeric, Exists or NoMemory.
	Status event.Status
	Value  uint64
	// Class is the class in which the counter was found.
	Class int
	// Item holds the new value. It carries no reference: it is valid until the
	// caller gives up the item lock.
	Item *item.Item
}

// Arithmetic changes a counter. The caller holds the item lock.
func (s *Session) Arithmetic(key Key, request ArithmeticRequest) ArithmeticResult {
	c := s.cache
	it := s.lookup(key)
	switch {
	case it == nil:
		return ArithmeticResult{Status: event.NotFound}
	case it.ValueBytes() == 0 || it.Is(item.Chunked) || it.OnFlash():
		return ArithmeticResult{Status: event.NonNumeric}
	case request.CompareCAS != 0 && request.CompareCAS != it.CAS():
		return ArithmeticResult{Status: event.Exists}
	}
	value, ok := parseCounter(it.Value(), it.ValueBytes())
	if !ok {
		return ArithmeticResult{Status: event.NonNumeric}
	}
	if request.Decrement {
		value -= min(request.Delta, value)
	} else {
		value += request.Delta
	}
	result := ArithmeticResult{Status: event.Stored, Value: value, Class: c.Class(it), Item: it}

	cas := cmp.Or(request.NewCAS, c.NextCAS())
	var space [20]byte
	digits := strconv.AppendUint(space[:0], value, 10)
	if len(digits) <= it.ValueBytes() && it.Refs.Load() == 1 {
		padding := it.Value()[copy(it.Value(), digits):]
		for i := range padding {
			padding[i] = ' '
		}
		c.SetCAS(it, cas)
		c.order.refresh(s, it)
		return result
	}
	u, status := s.Allocate(key, it.ClientFlags(), it.Expiry, len(digits))
	if status != event.Stored {
		return ArithmeticResult{Status: event.NoMemory, Class: result.Class}
	}
	copy(u.Item.Value(), digits)
	s.replace(it, u.Item, cas)
	result.Item = u.Item
	return result
}

// parseCounter reads a value's kept bytes, which must include the number's end.
func parseCounter(kept []byte, valueBytes int) (uint64, bool) {
	value, ok := decimal.Uint64(kept)
	return value, ok && (len(kept) == valueBytes || slices.ContainsFunc(bytes.TrimSpace(kept), decimal.IsEnd) || decimal.IsEnd(kept[len(kept)-1]))
}
