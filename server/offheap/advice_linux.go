package offheap

import "golang.org/x/sys/unix"

const discardAdvice = unix.MADV_DONTNEED

func adviseHuge(block []byte) {
	_ = unix.Madvise(block, unix.MADV_HUGEPAGE) // a kernel without them refuses
}
