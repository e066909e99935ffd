package hashtable

import (
	"math/bits"

	"github.com/slablab/slablab/server/internal/item"
)

const (
	slotsPerBucket = 7
	lowBits        = 0x0001010101010101
	highBits       = lowBits << 7
	firstOverflow  = 1 << (8 * slotsPerBucket)
)

// bucket is one cache line. Its tags rule out nearly every item but the one
// sought, so a lookup or a removal seldom touches another item's memory.
//
// Byte i of tags is 0 if slot i is empty, and otherwise has its top bit and seven
// of the item's hash. An item that finds every slot taken is chained behind the
// one in its hash's home slot; bit i of the last byte says that slot i has a chain.
type bucket struct {
	tags  uint64
	slots [slotsPerBucket]item.Link
}

func tagOf(hash uint32) uint64 { return uint64(uint8(hash) | 0x80) }

func homeOf(hash uint32) int { return int(hash % slotsPerBucket) }

// candidates has the top bit of each byte whose slot may hold the hash.
func (b *bucket) candidates(hash uint32) uint64 {
	difference := b.tags ^ tagOf(hash)*lowBits
	return (difference - lowBits) &^ difference & b.tags & highBits
}

func firstSlot(topBits uint64) int { return bits.TrailingZeros64(topBits) / 8 }

func (b *bucket) find(key []byte, hash uint32) *item.Item {
	for rest := b.candidates(hash); rest != 0; rest &= rest - 1 {
		if it := b.slots[firstSlot(rest)].Get(); it.Hash == hash && string(it.Key()) == string(key) {
			return it
		}
	}
	if b.tags < firstOverflow {
		return nil
	}
	if home := homeOf(hash); b.tags&(firstOverflow<<home) != 0 {
		for it := b.slots[home].Get().Chain.Get(); it != nil; it = it.Chain.Get() {
			if it.Hash == hash && string(it.Key()) == string(key) {
				return it
			}
		}
	}
	return nil
}

func (b *bucket) insert(it *item.Item) {
	if empty := ^b.tags & highBits; empty != 0 {
		it.Chain = 0
		b.fill(firstSlot(empty), it)
		return
	}
	home := homeOf(it.Hash)
	chain := &b.slots[home].Get().Chain
	it.Chain.Set(chain.Get())
	chain.Set(it)
	b.tags |= firstOverflow << home
}

// fill puts an item, with its chain, in an empty slot.
func (b *bucket) fill(slot int, it *item.Item) {
	b.slots[slot].Set(it)
	b.tags |= tagOf(it.Hash) << (8 * slot)
	if it.Chain != 0 {
		b.tags |= firstOverflow << slot
	}
}

func (b *bucket) remove(it *item.Item) {
	for rest := b.candidates(it.Hash); rest != 0; rest &= rest - 1 {
		if slot := firstSlot(rest); b.slots[slot].Get() == it {
			b.slots[slot] = 0
			b.tags &^= 0xff<<(8*slot) | firstOverflow<<slot
			if next := it.Chain.Get(); next != nil {
				b.fill(slot, next)
			}
			return
		}
	}
	home := homeOf(it.Hash)
	head := b.slots[home].Get()
	link := &head.Chain
	for link.Get() != it {
		link = &link.Get().Chain
	}
	if link.Set(it.Chain.Get()); head.Chain == 0 {
		b.tags &^= firstOverflow << home
	}
}

// visit lets each call change its item's chain.
func (b *bucket) visit(each func(*item.Item)) {
	for slot := range b.slots {
		for it := b.slots[slot].Get(); it != nil; {
			next := it.Chain.Get()
			each(it)
			it = next
		}
	}
}
