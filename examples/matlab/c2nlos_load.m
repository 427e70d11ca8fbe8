function result = c2nlos_load(file)
%C2NLOS_LOAD Read a result of c2nlos into a struct.
%   RESULT = C2NLOS_LOAD(FILE) takes a .mat file of tracks, objects, an image, a volume or a
%   sinogram, or a CSV table. A table gives one column for each field, as in RESULT.z_m.
%
%   Example:
%       picture = c2nlos_load('letter.mat');
%       imagesc(picture.x_m, picture.y_m, picture.image); axis xy image

file = char(file);
id = fopen(file, 'r');
if id < 0
    error('c2nlos:file', 'Cannot open %s. Check the name.', file);
end
closer = onCleanup(@() fclose(id));
heading = fgetl(id);
if strncmp(heading, 'MATLAB', 6)
    result = load(file, '-mat');
    return
end
if ~ischar(heading) || ~any(strfind(heading, 'x_m,y_m,z_m'))
    error('c2nlos:file', '%s is not a result that this reads. Save it as .mat or .csv.', file);
end
names = strsplit(strtrim(heading), ',');
values = sscanf(strrep(fread(id, [1, Inf], '*char'), ',', ' '), '%f');
if mod(numel(values), numel(names))
    error('c2nlos:file', '%s is cut short or was edited. Write it again.', file);
end
values = reshape(values, numel(names), []).';
result = cell2struct(num2cell(values, 1), names, 2);
end
