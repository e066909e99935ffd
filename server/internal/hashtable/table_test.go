package hashtable

import (
	"testing"
	"unsafe"

	"pgregory.net/rapid"

	"github.com/slablab/slablab/server/internal/item"
	"github.com/slablab/slablab/server/offheap"
)

// The hashes crowd two buckets with few tags, so that slots, tags and chains all collide.
func TestTableAgreesWithAMap(t *testing.T) {
	const keys, chunkBytes = 40, 64
	rapid.Check(t, func(t *rapid.T) {
		memory := offheap.Memory{}
		table, err := New(memory, MinPower+bucketPower)
		chunks, mapErr := memory.Map(keys * chunkBytes)
		if err != nil || mapErr != nil {
			t.Fatal(err, mapErr)
		}
		defer memory.Unmap(chunks)
		defer table.Close()
		var items [keys]*item.Item
		for i := range items {
			it := (*item.Item)(unsafe.Pointer(&chunks[i*chunkBytes]))
			it.Begin(item.Whole, 1, 0)
			it.SetKey([]byte{byte(i)}, 0)
			it.Hash = rapid.Uint32Range(0, 3).Draw(t, "top")<<19 | rapid.Uint32Range(0, 9).Draw(t, "low")
			items[i] = it
		}
		present := map[*item.Item]bool{}
		t.Repeat(map[string]func(*rapid.T){
			"toggle": func(t *rapid.T) {
				for _, it := range rapid.SliceOfN(rapid.SampledFrom(items[:]), 1, 20).Draw(t, "items") {
					if present[it] = !present[it]; present[it] {
						table.Insert(it)
					} else {
						table.Remove(it)
					}
				}
			},
			"grow": func(t *rapid.T) {
				if !table.Migrate(rapid.SampledFrom([]int{1, 1, 1 << 13}).Draw(t, "buckets")) && table.Power() < 16 {
					if err := table.StartGrowing(); err != nil {
						t.Fatal(err)
					}
				}
			},
			"": func(t *rapid.T) {
				visits := map[*item.Item]int{}
				for position := uint64(0); position < 1<<21; {
					position = table.VisitBucket(position, func(it *item.Item) { visits[it]++ })
				}
				for i, it := range items {
					if found := table.Find(it.Key(), it.Hash); (found == it) != present[it] || (visits[it] == 1) != present[it] {
						t.Fatalf("key %d: present %v, found %v, visited %d times", i, present[it], found != nil, visits[it])
					}
				}
			},
		})
	})
}
