package server

import "github.com/slablab/slablab/server/internal/flash"

// Device holds the files of ext_path. Its one method starts transfers:
//
//	Submit(transfers []*Transfer)
//
// It never blocks, may be called from several tasks at once, and must not keep the
// slice. Transfers may end in any order. None may be touched once Close is called.
type Device = flash.Device

// Transfer is one read or write, which is the device's until it calls Done:
//
//	Write      bool
//	Background bool      no client is waiting for it
//	File       int       an index into the ext_path options
//	Offset     int64
//	Bytes      int
//	Segments   [][]byte  the memory, Bytes in all; empty under ElideValues, or for what Restore put there
//	Done(n int, err error)  from any goroutine, even before Submit returns
//
// After an error or a short count, the items concerned are misses.
type Transfer = flash.Transfer

// FlashStats is the part of Stats that describes the flash tier.
type FlashStats = flash.Stats
