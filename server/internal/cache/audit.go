package cache

import (
	"errors"
	"fmt"

	"github.com/slablab/slablab/server/internal/hashtable"
	"github.com/slablab/slablab/server/internal/item"
)

// Audit walks every page, list and bucket, and checks that they add up. No task
// may run meanwhile. If clientsGone, no connection holds an item or an upload,
// so every reference must be the cache's own.
func (c *Cache) Audit(clientsGone bool) error {
	a := audit{cache: c, clientsGone: clientsGone, bumps: map[*item.Item]int32{}}
	for _, session := range c.sessions {
		for _, it := range session.bumps {
			a.bumps[it]++
		}
	}
	usage := c.store.Usage()
	pages := usage.PoolPages
	var listed, linkedEver, departed int64
	for id := 1; id < len(c.classes); id++ {
		k := &c.classes[id]
		a.checkChunks(k)
		for list := range lists {
			a.checkList(k, list)
		}
		pages += k.chunks.Pages()
		listed += k.items()
		linkedEver += k.totalItems
		departed += k.exchanged + k.counts.LostOnFlash
		a.headers -= k.counts.FlashItems
		for _, count := range k.counts.Departures {
			departed += count
		}
	}
	var hashed int64
	for position := uint64(0); position < hashtable.End; {
		position = c.table.VisitBucket(position, func(*item.Item) { hashed++ })
	}
	a.expect(int64(pages), int64(usage.Pages), "pages of the classes and the pool")
	a.expect(hashed, listed, "items in the hash table")
	a.expect(a.linked, listed, "chunks marked as linked")
	a.expect(c.items.Load(), listed, "counted items")
	a.expect(linkedEver-c.mover.relinks-departed, listed, "items stored less items departed")
	a.expect(a.pieces, a.ownedPieces, "pieces")
	if c.flash != nil {
		stats := c.flash.store.Stats()
		a.expect(a.headers, 0, "headers beyond those counted")
		a.expect(stats.ObjectsUsed, a.records, "records on flash")
		a.expect(stats.BytesUsed, a.recordBytes, "live bytes on flash")
	}
	return errors.Join(a.problems...)
}

type audit struct {
	cache       *Cache
	clientsGone bool
	bumps       map[*item.Item]int32

	linked, pieces, ownedPieces   int64
	headers, records, recordBytes int64
	problems                      []error
}

func (a *audit) fail(format string, args ...any) {
	const maxProblems = 10
	if len(a.problems) < maxProblems {
		a.problems = append(a.problems, fmt.Errorf(format, args...))
	}
}

func (a *audit) expect(got, want int64, what string) {
	if got != want {
		a.fail("%s: %d, want %d", what, got, want)
	}
}

func (a *audit) checkChunks(k *class) {
	var free, held, keys, values, overhead int64
	for p := range k.chunks.Pages() {
		for slot := range k.chunks.ChunksPerPage {
			chunk := k.chunks.Chunk(k.chunks.Page(p), slot)
			switch {
			case chunk.Is(item.Free):
				free++
			case chunk.Is(item.Piece):
				a.pieces++
			case chunk.Is(item.Whole):
				a.checkItem(chunk)
			default:
				held++
			}
			key, value, header := chunk.Parts()
			if chunk.ChunkClass() != k.chunks.ID || key+value+header > k.chunks.ChunkBytes {
				a.fail("class %d holds a chunk of class %d and %d bytes", k.chunks.ID, chunk.ChunkClass(), key+value+header)
			}
			keys, values, overhead = keys+int64(key), values+int64(value), overhead+int64(header)
		}
	}
	class := fmt.Sprintf("class %d: ", k.chunks.ID)
	a.expect(k.chunks.FreeChunks(), free, class+"free chunks")
	a.expect(held, a.cache.mover.chunksHeld(k), class+"empty chunks off the free stack")
	a.expect(k.chunks.KeyBytes, keys, class+"key bytes")
	a.expect(k.chunks.ValueBytes, values, class+"value bytes")
	a.expect(k.chunks.HeaderBytes, overhead, class+"header bytes")
}

func (m *mover) chunksHeld(k *class) (held int64) {
	if m.job.source != k {
		return 0
	}
	for _, retired := range m.retired {
		if retired {
			held++
		}
	}
	if m.job.spare != nil {
		held++
	}
	return held
}

func (a *audit) checkItem(it *item.Item) {
	own := a.bumps[it]
	if it.Has(item.Linked) {
		own++
		a.linked++
	}
	if refs := it.Refs.Load(); refs < max(own, 1) || a.clientsGone && refs != own {
		a.fail("item %q has %d references, of which the cache holds %d", it.Key(), refs, own)
	}
	if !it.Is(item.Chunked) {
		return
	}
	var valueBytes int
	var prev *item.Item
	for piece := it.FirstPiece().Get(); piece != nil; prev, piece = piece, piece.Next.Get() {
		if !piece.Is(item.Piece) || piece.Owner() != it || piece.Prev.Get() != prev {
			a.fail("item %q has a piece that is not its own", it.Key())
			return
		}
		valueBytes += piece.ValueBytes()
		a.ownedPieces++
	}
	if it.Has(item.Linked) && valueBytes != it.ValueBytes() {
		a.fail("item %q has %d of its %d bytes in pieces", it.Key(), valueBytes, it.ValueBytes())
	}
}

func (a *audit) checkList(k *class, list int) {
	l := &k.lists[list]
	name := fmt.Sprintf("class %d list %d: ", k.chunks.ID, list)
	var count, bytes int64
	var prev *item.Item
	for it := l.Head; it != nil && count <= l.Count; prev, it = it, it.Next.Get() {
		if !it.Is(item.Whole) || !it.Has(item.Linked) || it.List() != list || a.cache.lruOf(it) != k || it.Prev.Get() != prev {
			a.fail("%sitem %d from the head does not belong there", name, count)
			return
		}
		if a.cache.table.Find(it.Key(), it.Hash) != it {
			a.fail("%sitem %q is not the one that its key finds", name, it.Key())
		}
		count++
		bytes += int64(it.Size())
		if it.OnFlash() {
			a.countHeader(it)
		}
	}
	if prev != l.Tail {
		a.fail("%sthe last item is not the tail", name)
	}
	a.expect(l.Count, count, name+"items")
	a.expect(l.bytes, bytes, name+"bytes")
}

func (a *audit) countHeader(header *item.Item) {
	if a.headers++; !a.cache.IsLost(header) {
		a.records++
		a.recordBytes += int64(a.cache.recordFor(header).Bytes)
	}
}
