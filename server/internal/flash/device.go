package flash

// Device moves bytes between memory and the files of ext_path.
type Device interface {
	// Submit starts transfers, and never blocks. It may be called from several tasks
	// at once, and must not keep the slice. Transfers may end in any order: the store
	// never has a write under way to bytes that it is reading.
	Submit(transfers []*Transfer)
}

// Transfer is one read or write. It is the device's from Submit until Done.
type Transfer struct {
	Write bool
	// Background is false for a read that a client is waiting for.
	Background bool
	// File is an index into the ext_path options, in the order given.
	File   int
	Offset int64
	Bytes  int
	// Segments is the memory to fill or to write out, Bytes in all. It is empty when
	// values are elided or were never written, as a restored one is not. The device must not change the slices themselves.
	Segments [][]byte

	owner transferOwner
}

// Done ends a transfer that moved n bytes. It is called once, from any goroutine,
// and may be called before Submit returns. It may call Runtime.Wake.
func (t *Transfer) Done(n int, err error) { t.owner.transferred(err == nil && n == t.Bytes) }

type transferOwner interface{ transferred(whole bool) }
