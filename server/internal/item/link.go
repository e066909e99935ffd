package item

import "unsafe"

// Link refers to a chunk by its distance from the link itself, so pages hold no
// pointers and following a link needs neither a base address nor a table. Zero
// is no chunk. A link means something only where it lies: never copy one.
type Link int64

// Get returns the chunk that l refers to, or nil.
func (l *Link) Get() *Item {
	if *l == 0 {
		return nil
	}
	return (*Item)(unsafe.Add(unsafe.Pointer(l), *l))
}

// Set makes l refer to it, which may be nil but not the chunk that l starts.
func (l *Link) Set(it *Item) {
	if it == nil {
		*l = 0
		return
	}
	*l = Link(uintptr(unsafe.Pointer(it)) - uintptr(unsafe.Pointer(l)))
}

// List is a doubly linked list through the items' Next and Prev links. Its
// owner supplies the locking.
type List struct {
	Head, Tail *Item
	Count      int64
}

// PushHead adds it at the head.
func (l *List) PushHead(it *Item) {
	it.Prev = 0
	it.Next.Set(l.Head)
	if l.Head != nil {
		l.Head.Prev.Set(it)
	} else {
		l.Tail = it
	}
	l.Head = it
	l.Count++
}

// Remove takes it out of the list.
func (l *List) Remove(it *Item) {
	prev, next := it.Prev.Get(), it.Next.Get()
	if prev != nil {
		prev.Next.Set(next)
	} else {
		l.Head = next
	}
	if next != nil {
		next.Prev.Set(prev)
	} else {
		l.Tail = prev
	}
	l.Count--
}

// Swap puts replacement where old is.
func (l *List) Swap(old, replacement *Item) {
	prev, next := old.Prev.Get(), old.Next.Get()
	replacement.Prev.Set(prev)
	replacement.Next.Set(next)
	if prev != nil {
		prev.Next.Set(replacement)
	} else {
		l.Head = replacement
	}
	if next != nil {
		next.Prev.Set(replacement)
	} else {
		l.Tail = replacement
	}
}
