; The methods that translated code may call. runtime.py has those of RecordStack in Python.

@no_record = internal constant i64 0  ; the tag of None

declare double @llvm.fabs.f64(double)
declare i64 @llvm.ctlz.i64(i64, i1)
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)

define internal i64 @bit_length(i64 %bits) {
  %zeros = call i64 @llvm.ctlz.i64(i64 %bits, i1 false)
  %length = sub i64 64, %zeros
  ret i64 %length
}

; A record's size in words is the low 16 bits of its tag.
define internal i64 @size(ptr %record) {
  %tag = load i64, ptr %record
  %words = and i64 %tag, 65535
  ret i64 %words
}

; A stack's first word counts the words in use. Each copy is followed by its record's address.
define internal ptr @push(ptr %stack, ptr %record) noinline {
  %words = call i64 @size(ptr %record)
  %bytes = mul i64 %words, 8
  %used = load i64, ptr %stack
  %start = add i64 %used, 1
  %copy = getelementptr i64, ptr %stack, i64 %start
  call void @llvm.memcpy.p0.p0.i64(ptr %copy, ptr %record, i64 %bytes, i1 false)
  %end = add i64 %start, %words
  %top = getelementptr i64, ptr %stack, i64 %end
  store ptr %record, ptr %top
  store i64 %end, ptr %stack
  ret ptr null
}

define internal ptr @restore(ptr %stack) {
  %end = load i64, ptr %stack
  %top = getelementptr i64, ptr %stack, i64 %end
  %record = load ptr, ptr %top
  %words = call i64 @size(ptr %record)
  %bytes = mul i64 %words, 8
  %start = sub i64 %end, %words
  %copy = getelementptr i64, ptr %stack, i64 %start
  call void @llvm.memcpy.p0.p0.i64(ptr %record, ptr %copy, i64 %bytes, i1 false)
  %used = sub i64 %start, 1
  store i64 %used, ptr %stack
  ret ptr %record
}
