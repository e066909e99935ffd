package faultsim

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/engine"
)

// memory is a Storage that never fails. The tests of memoryfile bring real files.
type memory struct {
	saved    *cache.Saved
	stopUnix int64
	items    []cache.SavedItem
	values   bytes.Buffer
}

func (*memory) Path() string            { return "unused" }
func (*memory) Spoil(*rand.Rand) string { return "" }

func (m *memory) Save(e *engine.Engine, _ []string, now, unixNow int64) (err error) {
	m.stopUnix = unixNow
	m.saved, err = e.Save(now, func(it *cache.SavedItem, value [][]byte) error {
		kept := *it
		kept.Key, kept.Pieces = slices.Clone(it.Key), slices.Clone(it.Pieces)
		m.items = append(m.items, kept)
		for _, part := range value {
			m.values.Write(part)
		}
		return nil
	})
	return err
}

func (m *memory) Load(e *engine.Engine, _ []string, unixNow int64) error {
	saved := m.saved
	if m.saved = nil; saved == nil {
		return errors.New("nothing was saved")
	}
	saved.ClockNanos += unixNow - m.stopUnix
	return e.Load(saved, m)
}

func (m *memory) Next(it *cache.SavedItem) error {
	*it, m.items = m.items[0], m.items[1:]
	return nil
}

func (m *memory) Value(part []byte) error {
	_, err := io.ReadFull(&m.values, part)
	return err
}
