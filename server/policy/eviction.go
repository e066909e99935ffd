package policy

// Evictor is an eviction policy. One value serves one slab class, whose items lie
// in three queues that the cache keeps. When the class needs room, the cache asks
// Next for a queue and shows Judge the item at that queue's hand, until one is
// evicted. A hand rests on its queue's oldest item unless Stay has moved it on.
//
// The cache does the rest: it frees dead items without asking, counts hits, and
// copies items off a page that moves. A new value for a key counts as a hit, and
// takes the old one's place or, in another class, joins the same queue there.
//
// Calls to one Evictor never overlap. They run inside requests, under the class's
// lock, so they must be quick and must not block.
type Evictor interface {
	// Admit returns the queue that a new item joins.
	Admit(Item) Queue
	// Next returns the queue to look at. If that is empty, the cache takes another.
	Next(Lengths) Queue
	// Judge decides an item's fate. After Patience verdicts in a row that evict
	// nothing, the cache evicts the next item unasked.
	Judge(Item) Verdict
}

// Patience bounds the time for which one store holds up its class.
const Patience = 1024

// Queue is one of a class's queues. They mean what the policy makes of them, and
// have the names under which "stats items" shows them.
type Queue uint8

// The queues. "stats cachedump" lists only Cold.
const (
	Hot Queue = iota
	Warm
	Cold
)

// Lengths is the number of items in each Queue.
type Lengths [3]int64

// Total returns the number of items in all queues.
func (l Lengths) Total() int64 { return l[Hot] + l[Warm] + l[Cold] }

// Item is what an Evictor sees of an item.
type Item struct {
	// Hash stands for the key.
	Hash uint64
	// Bytes counts header, key and value.
	Bytes int
	// Queue is where the item is. It means nothing to Admit.
	Queue Queue
	// Hits is what the last verdict left, or 0, plus one for each hit since, up to
	// 255. An item that a replay starts with may have some when it is admitted.
	Hits uint8
	// AgeSeconds is the time since the last hit or store, and TTLSeconds the time
	// that is left, or 0 for no limit.
	AgeSeconds, TTLSeconds int64
}

// Verdict is an item's fate. The zero value evicts it.
type Verdict struct {
	Action Action
	// To is the queue for a Requeue.
	To Queue
	// Hits replaces the count of an item that is kept.
	Hits uint8
}

// Action is what becomes of an item.
type Action uint8

// The actions.
const (
	// Evict removes the item.
	Evict Action = iota
	// Requeue makes it the newest of a queue, which may be its own.
	Requeue
	// Stay leaves it in place. After Judge, the hand moves on to the next newer
	// item, and from the newest to the oldest.
	Stay
)

// HitWatcher is an Evictor that acts on each hit, as an exact LRU does. Reads
// then take their class's lock, which they otherwise never do.
type HitWatcher interface {
	// Hit is called once the hit is counted. Evict is taken for Stay, with the count unchanged.
	Hit(Item) Verdict
}

// Budgeter is an Evictor that has memory of its own. The server takes that out of
// -m, and shows it in "stats" as eviction_bytes.
type Budgeter interface {
	// BudgetBytes returns the most that it holds for a class of so many items.
	BudgetBytes(items int64) int64
}
