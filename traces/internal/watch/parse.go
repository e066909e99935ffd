package watch

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/slablab/slablab/traces/internal/intake"
	"github.com/slablab/slablab/traces/internal/row"
)

type kind uint8

const (
	unrelated kind = iota // evictions, connections and the like
	lookup
	store
	failedStore // no memory was allocated; its connection and size are not logged
	deletion
	absorbed // part of another entry's request
)

// entry is one line of the log.
type entry struct {
	row.Request
	kind kind
	gid  uint64
}

// The fields that entries need.
const (
	tsField = iota
	gidField
	typeField
	keyField
	statusField
	cmdField
	ttlField
	cfdField
	sizeField
	fieldCount
)

var fieldNames = [fieldCount]string{"ts", "gid", "type", "key", "status", "cmd", "ttl", "cfd", "size"}

// fields holds a line's values, and the first fault in reading them.
type fields struct {
	values [fieldCount][]byte
	err    error
}

func (f *fields) split(line []byte) {
	for len(line) > 0 {
		word := line
		if end := bytes.IndexAny(line, " \t"); end >= 0 {
			word, line = line[:end], line[end+1:]
		} else {
			line = nil
		}
		name, value, _ := bytes.Cut(word, []byte("="))
		for i, known := range fieldNames {
			if string(name) == known {
				f.values[i] = value
				break
			}
		}
	}
}

func (f *fields) fail(field int) {
	if f.err == nil && len(f.values[field]) == 0 {
		f.err = fmt.Errorf("the line has no %s=", fieldNames[field])
	} else if f.err == nil {
		f.err = fmt.Errorf("%s=%s is not valid", fieldNames[field], intake.Quote(f.values[field]))
	}
}

func (f *fields) number(field int, text []byte, limit uint64) uint64 {
	value, ok := decimal(text, limit)
	if !ok {
		f.fail(field)
	}
	return value
}

func (f *fields) uint32(field int, limit uint32) uint32 {
	return uint32(f.number(field, f.values[field], uint64(limit)))
}

func decimal(text []byte, limit uint64) (value uint64, ok bool) {
	for _, c := range text {
		if c-'0' > 9 {
			return 0, false
		}
		value = value*10 + uint64(c-'0')
	}
	return value, len(text) > 0 && len(text) < 20 && value <= limit
}

// parse reads a line into e, reusing its key's memory.
func (e *entry) parse(line []byte) error {
	var f fields
	f.split(line)
	if f.values[tsField] == nil {
		return errors.New("it is not a line of memcached's watch log: " + intake.Quote(line))
	}
	*e = entry{Request: row.Request{Key: e.Key[:0]}}
	// The microseconds are not padded: .62197 is 0.062197 s.
	seconds, micros, _ := bytes.Cut(f.values[tsField], []byte("."))
	e.TimeNanos = int64(f.number(tsField, seconds, math.MaxUint32)*1e9 + f.number(tsField, micros, 999_999)*1e3)
	e.gid = f.number(gidField, f.values[gidField], math.MaxUint64)
	switch string(f.values[typeField]) {
	case "item_get":
		e.parseLookup(&f)
	case "item_store":
		e.parseStore(&f)
	case "deleted":
		e.kind, e.Op, e.Outcome = deletion, row.Delete, row.Hit
	case "":
		f.fail(typeField)
	}
	if e.kind != unrelated {
		e.parseKey(&f)
	}
	return f.err
}

func (e *entry) parseLookup(f *fields) {
	e.kind, e.Op, e.Client = lookup, row.Get, f.uint32(cfdField, math.MaxInt32)
	switch string(f.values[statusField]) {
	case "found":
		e.Outcome, e.ValueBytes = row.Hit, f.size()
	case "not_found", "flushed", "expired":
		e.Outcome = row.Miss
	default:
		f.fail(statusField)
	}
}

func (f *fields) size() uint32 {
	if f.values[sizeField] == nil && f.err == nil {
		f.err = errors.New("the line has no size=, which older releases of memcached do not log: capture packets with tcpdump instead")
	}
	return f.uint32(sizeField, row.MaxValueBytes)
}

func (e *entry) parseStore(f *fields) {
	op := slices.IndexFunc(row.OpNames[:], func(name string) bool { return name == string(f.values[cmdField]) })
	e.kind, e.Op = store, row.Op(op)
	switch string(f.values[statusField]) {
	case "stored":
		e.Outcome = row.Hit
	case "not_stored", "exists", "not_found":
		e.Outcome = row.Miss
	case "too_large", "no_memory":
		e.kind, e.Outcome = failedStore, row.Failed
		return
	default:
		f.fail(statusField)
	}
	if !e.Op.IsStore() {
		f.fail(cmdField)
	}
	e.Client, e.ValueBytes = f.uint32(cfdField, math.MaxInt32), f.size()
	// A time already past is logged as a negative number, signed or wrapped.
	digits, negative := bytes.CutPrefix(f.values[ttlField], []byte("-"))
	e.TTLSeconds = uint32(f.number(ttlField, digits, math.MaxUint32))
	if negative || e.TTLSeconds > math.MaxInt32 {
		e.Op, e.ValueBytes, e.TTLSeconds = row.AlreadyExpired(e.Op, e.ValueBytes)
	}
}

// parseKey undoes the %XX escapes.
func (e *entry) parseKey(f *fields) {
	text := f.values[keyField]
	if len(text) == 0 || len(text) > 3*row.MaxKeyBytes {
		f.fail(keyField)
		return
	}
	for {
		plain, rest, escaped := bytes.Cut(text, []byte("%"))
		if e.Key = append(e.Key, plain...); !escaped {
			return
		}
		var err error
		if e.Key, err = hex.AppendDecode(e.Key, rest[:min(len(rest), 2)]); err != nil || len(rest) < 2 {
			f.fail(keyField)
			return
		}
		text = rest[2:]
	}
}
