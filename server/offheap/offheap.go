// Package offheap gives a runtime the memory that its server keeps items in.
// The garbage collector neither scans that memory nor counts it, so a full
// cache does not double the process's size.
package offheap

// Memory maps zeroed blocks from the operating system. A part of a block costs
// nothing until it is touched. The zero value is ready for concurrent use.
type Memory struct {
	// HugePages asks for transparent huge pages where the system has them. They
	// make random access faster, and make a touched byte cost 2 MiB.
	HugePages bool
}
